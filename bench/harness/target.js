import { once } from "node:events";
import { createServer } from "node:http";

/** Every body starts `{"n":` and a ten-digit serial number. */
const SERIAL = [5, 15];
const FIRST_SERIAL = 1e9;

/**
 * The receiver of every contender. The path `/N` is subscription N; `/hang` never answers.
 * It runs in the publishers' process, so that both ends of a latency are on one clock.
 */
export async function startTarget() {
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    if (request.url === "/hang") return request.resume();
    let head = "";
    request.on("data", (chunk) => {
      if (head.length < SERIAL[1]) head += chunk.latin1Slice(0, Math.min(chunk.length, SERIAL[1]));
    });
    request.on("end", () => {
      if (target.isDown) return response.writeHead(503).end();
      target.onArrival(Number(head.slice(...SERIAL)) - FIRST_SERIAL, Number(request.url.slice(1)));
      if (target.delayMs) setTimeout(() => response.end(), target.delayMs);
      else response.end();
    });
  });
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  const target = {
    url: `http://127.0.0.1:${server.address().port}`,
    delayMs: 0,
    isDown: false,
    onArrival() {},
    stop: () => server.close().closeAllConnections(),
  };
  return target;
}

export function bodyOf(serial, bytes) {
  const body = Buffer.allocUnsafe(bytes).fill("x");
  body.latin1Write(`{"n":${FIRST_SERIAL + serial},"type":"order.created","padding":"`);
  body.latin1Write('"}', bytes - 2);
  return body;
}
