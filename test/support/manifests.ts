import { stringify } from "yaml";

export const TOKEN = "publisher-token";
export const SIGNING_SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

const resource =
  (kind) =>
  (name, spec, namespace = "shop") => ({
    apiVersion: "hooktender.dev/v1alpha1",
    kind,
    metadata: { name, namespace },
    spec,
  });

export const source = resource("WebhookSource");
export const subscription = resource("WebhookSubscription");
export const replay = resource("Replay");

export function secret(name, stringData, namespace = "shop") {
  return {
    apiVersion: "v1",
    kind: "Secret",
    metadata: { name, namespace, labels: { "hooktender.dev/secret": "true" } },
    stringData,
  };
}

/** The source `orders` behind TOKEN, and the Secret `webhooks` that also holds SIGNING_SECRET. */
export function basics(namespace = "shop") {
  return [
    secret("webhooks", { token: TOKEN, secret: SIGNING_SECRET }, namespace),
    source(
      "orders",
      { auth: { type: "bearer", secretRef: { name: "webhooks", key: "token" } }, rateLimitPerMinute: 0 },
      namespace,
    ),
  ];
}

/** Signed with the Secret of `basics`. */
export function signedSubscription(name, url, spec = {}, namespace = "shop") {
  const secretRef = { name: "webhooks", key: "secret" };
  return subscription(name, { secretRef, ...spec, target: { url, ...spec.target } }, namespace);
}

export function toYaml(objects) {
  return objects.map((object) => stringify(object)).join("---\n");
}
