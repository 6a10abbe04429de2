import { createHmac } from "node:crypto";
import Fastify from "fastify";
import { Pool } from "undici";

export const settings = JSON.parse(process.argv[2]);

const pool = new Pool(settings.targetUrl, { connections: settings.concurrency * settings.subscriptions });

/** Resolves with the target's status. */
export async function post(subscription, body, headers = {}) {
  const request = {
    path: `/${subscription}`,
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body,
  };
  const response = await pool.request(request);
  await response.body.dump();
  return response.statusCode;
}

export async function signAndPost(subscription, id, body) {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = createHmac("sha256", "secret").update(`${id}.${timestamp}.`).update(body).digest("base64");
  const status = await post(subscription, body, {
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${signature}`,
  });
  if (status >= 300) throw new Error(`The target answered ${status}`);
}

/** Serves the publishers. `accept` gets the raw body, and resolves with the status to answer. */
export async function listen(accept) {
  const app = Fastify();
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  app.post("/webhook/:namespace/:source", async (request, reply) =>
    reply.code(await accept(request.body)).send({ ok: true }),
  );
  await app.listen({ host: "127.0.0.1", port: settings.port });
}
