import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { CoreV1Api, CustomObjectsApi } from "@kubernetes/client-node";
import { connect, explain } from "../../controller/kubernetes/client.ts";
import { verifyRequest } from "../../inbound/verify.ts";
import { API_VERSION, GROUP, KINDS, type Kind, SECRET_LABEL, VERSION } from "../../resources/kinds.ts";

const PORT = 8080;
/** Within Helm's own five minutes, so that the reason is told. */
const DEADLINE_MS = 240_000;
const SIGNATURE_TOLERANCE_MS = 300_000;
/** Parsing and writing it again would change it. */
const BODY = '{"type": "hooktender.self-test", "number": 7310942286650118913}';

export interface SelfTestOptions {
  namespace: string;
  service: string;
  ingestUrl: string;
}

interface Condition {
  type: string;
  status: string;
  message: string;
}

export async function selfTest(options: SelfTestOptions): Promise<void> {
  const received: { headers: IncomingHttpHeaders; body: Buffer }[] = [];
  const name = `${options.service}-${randomBytes(4).toString("hex")}`;
  const receiver = createServer((request, response) => {
    // An earlier test's event may still be retried.
    if (request.url !== `/${name}`) return void response.writeHead(410).end();
    request.toArray().then(
      (chunks) => {
        received.push({ headers: request.headers, body: Buffer.concat(chunks) });
        response.end();
      },
      () => response.destroy(),
    );
  });
  await once(receiver.listen(PORT), "listening");
  try {
    const { token, secret, problemWith } = await createResources(name, options);
    await until("The source is Ready", () => problemWith("WebhookSource", "Ready"));
    await until("The subscription is Ready", () => problemWith("WebhookSubscription", "Ready"));
    await until("Ingest accepts an event", async () => {
      const answer = await fetch(`${options.ingestUrl}/webhook/${options.namespace}/${name}`, {
        method: "POST",
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json", "idempotency-key": name },
        body: BODY,
        signal: AbortSignal.timeout(10_000),
      });
      return answer.status === 202 ? undefined : `${answer.status} ${await answer.text()}`;
    });
    await until("The event arrives", async () =>
      received.length > 0 ? undefined : ((await problemWith("WebhookSubscription", "Healthy")) ?? "nothing came"),
    );
    for (const { headers, body } of received) {
      const auth = { type: "standardWebhooks" as const, secrets: [secret], toleranceMs: SIGNATURE_TOLERANCE_MS };
      const failure = verifyRequest(auth, headers, body, Date.now());
      if (failure) throw new Error(failure.message);
      if (body.toString() !== BODY) throw new Error("The body was changed on its way.");
    }
    console.log("ok: Its body is unchanged and its signature is valid");
  } finally {
    receiver.close().closeAllConnections();
  }
}

/** They belong to the Service, so they are collected when Helm deletes that, however this process ends. */
async function createResources(
  name: string,
  { namespace, service }: SelfTestOptions,
): Promise<{ token: string; secret: string; problemWith(kind: Kind, type: string): Promise<string | undefined> }> {
  const client = connect();
  const [core, custom] = [client.api(CoreV1Api), client.api(CustomObjectsApi)];
  const collectionOf = (kind: Kind): Record<"group" | "version" | "plural" | "namespace", string> => ({
    group: GROUP,
    version: VERSION,
    plural: KINDS[kind].plural,
    namespace,
  });
  const stringData = { token: randomBytes(24).toString("hex"), secret: `whsec_${randomBytes(24).toString("base64")}` };
  try {
    const uid = (await core.readNamespacedService({ namespace, name: service })).metadata?.uid ?? "";
    const metadata = { name, ownerReferences: [{ apiVersion: "v1", kind: "Service", name: service, uid }] };
    const create = (kind: Kind, spec: object): Promise<unknown> =>
      custom.createNamespacedCustomObject({
        ...collectionOf(kind),
        body: { apiVersion: API_VERSION, kind, metadata, spec },
      });
    await core.createNamespacedSecret({
      namespace,
      body: { metadata: { ...metadata, labels: { [SECRET_LABEL]: "true" } }, stringData },
    });
    await create("WebhookSource", { auth: { type: "bearer", secretRef: { name, key: "token" } } });
    await create("WebhookSubscription", {
      sources: [name],
      target: { url: `http://${service}.${namespace}.svc:${PORT}/${name}` },
      secretRef: { name, key: "secret" },
      retryPolicy: { maxRetries: 20, initialDelay: "1s", maxDelay: "10s" },
    });
  } catch (error) {
    throw new Error(`Cannot create its resources: ${explain(error)}`);
  }
  return {
    ...stringData,
    async problemWith(kind, type) {
      const { status } = await custom.getNamespacedCustomObject({ ...collectionOf(kind), name });
      const condition = (status?.conditions as Condition[] | undefined)?.find((each) => each.type === type);
      if (condition?.status === "True") return undefined;
      return condition?.message ?? "no controller has written its status";
    },
  };
}

/** `problem` says why the step is not yet done. */
async function until(step: string, problem: () => Promise<string | undefined>): Promise<void> {
  for (; ; await delay(500)) {
    const reason = await problem().catch(explain);
    if (reason === undefined) return console.log(`ok: ${step}`);
    if (performance.now() > DEADLINE_MS) throw new Error(`"${step}" never came true: ${reason}`);
  }
}
