import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Registry } from "prom-client";
import { messageOf } from "../runtime/errors.ts";

export interface OpsServerOptions {
  host: string;
  port: number;
  registry: Registry;
  waitingFor(): string | undefined;
}

/** The probes and the metrics, on a port of their own so that no limit on the public ones can starve them. */
export async function startOpsServer(options: OpsServerOptions): Promise<{ port: number; stop(): Promise<void> }> {
  const { host, port, registry, waitingFor } = options;
  const server = createServer(({ url = "" }, response) => {
    const answer = (status: number, text: string, type = "text/plain; charset=utf-8"): void => {
      response.writeHead(status, { "content-type": type, "x-content-type-options": "nosniff" }).end(text);
    };
    const [path] = url.split("?");
    if (path === "/healthz") return answer(200, "ok\n");
    if (path === "/readyz") {
      const awaited = waitingFor();
      return awaited ? answer(503, `Waiting for ${awaited}\n`) : answer(200, "ok\n");
    }
    if (path !== "/metrics") return answer(404, "This port serves /metrics, /healthz and /readyz.\n");
    registry.metrics().then(
      (text) => answer(200, text, registry.contentType),
      (error) => answer(500, `${messageOf(error)}\n`),
    );
  });
  await once(server.listen({ host, port }), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    async stop() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}
