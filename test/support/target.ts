import { once } from "node:events";
import { createServer } from "node:http";

/**
 * A loopback webhook receiver that keeps what it got. `answer(request, response)` returns a status code,
 * or nothing when it writes the response itself or leaves it hanging. It can be replaced at any time.
 */
export async function startTarget(answer = () => 200) {
  const server = createServer(async (incoming, response) => {
    const chunks = await incoming.toArray().catch(() => undefined);
    if (!chunks) return;
    const { method, url, headers } = incoming;
    const request = { method, url, headers, body: Buffer.concat(chunks), at: Date.now() };
    target.requests.push(request);
    const status = await target.answer(request, response);
    if (typeof status === "number") response.writeHead(status).end();
  });
  server.on("connection", () => target.connections++);
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
  const target = {
    url: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    connections: 0,
    answer,
    async stop() {
      server.close();
      server.closeAllConnections();
      await once(server, "close");
    },
  };
  return target;
}
