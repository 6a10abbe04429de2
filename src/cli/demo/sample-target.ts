import { createHmac, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

const KEPT_REQUESTS = 1000;

export interface ReceivedRequest {
  path: string;
  headers: IncomingHttpHeaders;
  body: string;
  isAuthentic: boolean;
  status: number;
}

export interface SampleTarget {
  url: string;
  received: ReceivedRequest[];
  /** Chooses the status for an authentic request. */
  answer: (request: Omit<ReceivedRequest, "status">) => number;
  stop(): Promise<void>;
}

/** A receiver as a customer would write it: it checks the Standard Webhooks signature before anything else. */
export async function startSampleTarget(secret: string): Promise<SampleTarget> {
  const server = createServer(async (incoming, response) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const { url: path = "", headers } = incoming;
    const request = { path, headers, body: body.toString(), isAuthentic: isSigned(secret, headers, body) };
    const status = request.isAuthentic ? target.answer(request) : 401;
    if (target.received.push({ ...request, status }) > KEPT_REQUESTS) target.received.shift();
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify({ ok: status === 200 }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const target: SampleTarget = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    received: [],
    answer: () => 200,
    async stop() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
  return target;
}

function isSigned(secret: string, headers: IncomingHttpHeaders, body: Buffer): boolean {
  const key = Buffer.from(secret.replace("whsec_", ""), "base64");
  const hmac = createHmac("sha256", key).update(`${headers["webhook-id"]}.${headers["webhook-timestamp"]}.`);
  const expected = Buffer.from(`v1,${hmac.update(body).digest("base64")}`);
  const offered = String(headers["webhook-signature"])
    .split(" ")
    .map((each) => Buffer.from(each));
  return offered.some((each) => each.length === expected.length && timingSafeEqual(each, expected));
}
