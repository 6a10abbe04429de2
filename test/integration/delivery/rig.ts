import { once } from "node:events";
import { createServer } from "node:net";
import { Registry } from "prom-client";
import { onTestFinished } from "vitest";
import { AddressGuard } from "../../../src/delivery/address-guard.ts";
import { createSender } from "../../../src/delivery/sender.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { subscriptionRoute, webhookEvent } from "../../support/routes.ts";
import { startTarget } from "../../support/target.ts";

export const strictGuard = new AddressGuard({ allowCidrs: [], allowPrivate: false });

/** What a sender or an alerter is built from. Every name resolves to loopback. */
export function outboundParts() {
  const lines = [];
  return {
    lines,
    guard: new AddressGuard({ allowCidrs: ["127.0.0.0/8"], allowPrivate: false }),
    logger: createLogger("info", { write: (line) => lines.push(JSON.parse(line)) }),
    registry: new Registry(),
    resolve: async () => ["127.0.0.1"],
  };
}

export function startSender(options = {}) {
  const parts = { ...outboundParts(), ...options };
  const sender = createSender(parts);
  onTestFinished(() => sender.close());
  const send = (route, request = {}) =>
    sender.send({ route, event: webhookEvent(), body: Buffer.from("{}"), attempt: 1, ...request });
  return { ...parts, sender, send };
}

/** With time to spare on a busy machine. */
export const routeTo = (url, overrides = {}) => subscriptionRoute({ url, timeoutMs: 30_000, ...overrides });

export const replayOrder = (overrides = {}) => ({
  uid: "replay-1",
  originTrace: webhookEvent().trace,
  timeoutMs: 30_000,
  ...overrides,
});

export async function target(answer) {
  const started = await startTarget(answer);
  onTestFinished(() => started.stop());
  return started;
}

/** Puts any server on loopback until the test ends. */
export async function listen(server) {
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, sockets };
}

/** A TCP server that does as it likes from the first bytes of a connection on. */
export const rawTarget = (behave) =>
  listen(createServer((socket) => socket.once("data", (data) => behave(socket, data))));
