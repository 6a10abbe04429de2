import { Worker } from "node:worker_threads";
import { messageOf } from "../../runtime/errors.ts";
import type { Cache } from "./cache.ts";

export interface WorkerCall {
  id: number;
  partition: number;
  method: keyof Cache;
  argument: unknown;
}

export interface WorkerReply {
  id: number;
  result?: unknown;
  failure?: { message: string; discarded: boolean };
}

/** The cache was damaged or its disk full, and it has been deleted. */
export class CacheDiscardedError extends Error {}

// Node cannot run TypeScript in a worker, so this names the built file, from src/ and from dist/ alike.
const WORKER_FILE = new URL("../../../dist/dispatcher/history/worker.js", import.meta.url);

/** The one thread that parses, indexes and searches. If it dies, its calls fail and the next call starts another. */
export class HistoryWorker {
  readonly #dataDir: string;
  readonly #waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #thread: Worker | undefined;
  #nextId = 0;

  constructor(dataDir: string) {
    this.#dataDir = dataDir;
  }

  call<Method extends keyof Cache>(
    partition: number,
    method: Method,
    argument: Parameters<Cache[Method]>[0],
    transfer: ArrayBuffer[] = [],
  ): Promise<ReturnType<Cache[Method]>> {
    return new Promise((resolve, reject) => {
      this.#thread ??= this.#start();
      const id = this.#nextId++;
      this.#thread.postMessage({ id, partition, method, argument } satisfies WorkerCall, transfer);
      this.#waiting.set(id, { resolve: resolve as (result: unknown) => void, reject });
    });
  }

  async stop(): Promise<void> {
    await this.#thread?.terminate();
  }

  #start(): Worker {
    const thread = new Worker(WORKER_FILE, {
      workerData: { dataDir: this.#dataDir },
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 12, maxOldGenerationSizeMb: 96 },
    });
    let cause = "it was stopped";
    thread.on("message", ({ id, result, failure }: WorkerReply) => {
      const caller = this.#waiting.get(id);
      this.#waiting.delete(id);
      if (!failure) caller?.resolve(result);
      else caller?.reject(failure.discarded ? new CacheDiscardedError(failure.message) : new Error(failure.message));
    });
    thread.on("error", (error) => {
      cause = messageOf(error);
    });
    thread.on("exit", () => {
      this.#thread = undefined;
      for (const { reject } of this.#waiting.values()) reject(new Error(`The history's thread ended: ${cause}`));
      this.#waiting.clear();
    });
    return thread;
  }
}
