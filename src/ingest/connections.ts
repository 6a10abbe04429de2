import type { Server } from "node:http";
import { Server as NetServer, type Socket } from "node:net";
import { pause } from "../runtime/retry.ts";
import type { IngestLimits } from "./limits.ts";

const STOP_POLL_MS = 20;

/** Bounds the open connections, and closes them politely at a stop. */
export class Connections {
  stopping = false;
  droppedCount = 0;
  readonly #server: Server;
  readonly #limits: IngestLimits;
  /** How many fully received requests each is waiting on. The one that was answered longest ago comes first. */
  readonly #open = new Map<Socket, number>();

  constructor(server: Server, limits: IngestLimits) {
    this.#server = server;
    this.#limits = limits;
    server.on("connection", (socket: Socket) => {
      this.#open.set(socket, 0);
      socket.on("close", () => this.#open.delete(socket));
      if (this.#open.size > limits.connections) this.#dropLeastActive();
    });
  }

  get count(): number {
    return this.#open.size;
  }

  /** A connection whose request is being served is never dropped to make room. */
  hold(socket: Socket): void {
    this.#move(socket, 1);
  }

  letGo(socket: Socket): void {
    this.#move(socket, -1);
  }

  /** Stops listening. Open connections are served on, and each answer tells its client to close. */
  async drain(): Promise<void> {
    this.stopping = true;
    // The HTTP server's own close() would cut idle connections at once, with any request that is on its way.
    NetServer.prototype.close.call(this.#server);
    const startedAt = performance.now();
    while (this.#open.size > 0) {
      await pause(STOP_POLL_MS);
      const waitedMs = performance.now() - startedAt;
      if (waitedMs < this.#limits.stopLingerMs) continue;
      // After a stall, timers run before the requests that arrived meanwhile are read.
      await new Promise(setImmediate);
      this.#server.closeIdleConnections();
      for (const socket of this.#open.keys()) {
        if (socket.bytesRead === 0 || waitedMs > this.#limits.stopTimeoutMs) socket.destroy();
      }
    }
  }

  #move(socket: Socket, change: number): void {
    const held = this.#open.get(socket);
    if (held === undefined) return;
    if (change < 0) this.#open.delete(socket);
    this.#open.set(socket, held + change);
  }

  /** Refusing the newcomer instead would let idle connections lock every publisher out. */
  #dropLeastActive(): void {
    for (const [socket, held] of this.#open) {
      if (held > 0) continue;
      this.#open.delete(socket);
      this.droppedCount++;
      socket.destroy();
      return;
    }
  }
}
