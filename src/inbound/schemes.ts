import { createHmac } from "node:crypto";
import type { HmacScheme, SourceAuth } from "../routes/route.ts";

/** By lower-case name, as Node gives them: each character of a value stands for one byte. */
export type InboundHeaders = Record<string, string | string[] | undefined>;

const SHA256_HEX = { algorithm: "sha256", encoding: "hex" } as const;

const PROVIDERS: Partial<Record<SourceAuth["type"], HmacScheme>> = {
  github: { ...SHA256_HEX, header: "X-Hub-Signature-256", prefix: "sha256=", signedPayload: "{body}" },
  shopify: { ...SHA256_HEX, encoding: "base64", header: "X-Shopify-Hmac-SHA256", prefix: "", signedPayload: "{body}" },
  slack: {
    ...SHA256_HEX,
    header: "X-Slack-Signature",
    prefix: "v0=",
    timestampHeader: "X-Slack-Request-Timestamp",
    signedPayload: "v0:{timestamp}:{body}",
  },
  // Its timestamp is in the same header, as `t=`.
  stripe: { ...SHA256_HEX, header: "Stripe-Signature", prefix: "v1=", signedPayload: "{timestamp}.{body}" },
};

export function isSigned({ type }: SourceAuth): boolean {
  return type !== "none" && type !== "bearer";
}

/** For every signed type but `standardWebhooks`. Throws when `hmac` has no settings. */
export function hmacSchemeOf(auth: SourceAuth, headers: InboundHeaders = {}): HmacScheme {
  const scheme = PROVIDERS[auth.type] ?? auth.hmac;
  if (!scheme) throw new Error(`auth.type ${auth.type} needs auth.hmac`);
  // Shopify's newer Events deliveries drop the X-.
  const unprefixed = auth.type === "shopify" && headers["shopify-hmac-sha256"] && !headers["x-shopify-hmac-sha256"];
  return unprefixed ? { ...scheme, header: "Shopify-Hmac-SHA256" } : scheme;
}

/** Svix sends the same scheme under its own name. */
export function standardPrefix(headers: InboundHeaders): string {
  return headers["svix-signature"] && !headers["webhook-signature"] ? "svix" : "webhook";
}

/** The lower-case names of the headers that make up a request's signature. */
export function signatureHeaderNames(auth: SourceAuth, headers: InboundHeaders): string[] {
  if (!isSigned(auth)) return [];
  if (auth.type === "standardWebhooks") {
    return ["id", "timestamp", "signature"].map((part) => `${standardPrefix(headers)}-${part}`);
  }
  const { header, timestampHeader } = hmacSchemeOf(auth, headers);
  return (timestampHeader ? [header, timestampHeader] : [header]).map((name) => name.toLowerCase());
}

export function digestOf(scheme: HmacScheme, secret: string, timestamp: string, body: Buffer): string {
  const hmac = createHmac(scheme.algorithm, secret);
  scheme.signedPayload.split("{body}").forEach((text, index) => {
    if (index > 0) hmac.update(body);
    hmac.update(text.replaceAll("{timestamp}", timestamp));
  });
  return hmac.digest(scheme.encoding);
}

/** Undefined also when it is empty. */
export function headerValue(headers: InboundHeaders, name: string): string | undefined {
  const value = headers[name.toLowerCase()];
  if (typeof value === "string") return value || undefined;
  return Array.isArray(value) ? value.join(", ") : undefined;
}
