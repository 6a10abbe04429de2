import { setMaxListeners } from "node:events";
import { messageOf } from "../../runtime/errors.ts";
import { backoffMs, pause } from "../../runtime/retry.ts";
import { discardCache } from "../cache/partition-cache.ts";
import { Partition } from "./partition.ts";
import type { PartitionContext } from "./partition-context.ts";

/** After the drain, the time left for the last writes and the commit. */
const COMMIT_GRACE_MS = 3000;
/** A spell that lasted this long was healthy, so the next failure is retried promptly. */
const STEADY_MS = 60_000;

/** Keeps a partition running while it is ours. A spell that fails (a full disk, say) is followed by a fresh one. */
export class Ownership {
  readonly #context: Omit<PartitionContext, "signal" | "fail">;
  readonly #owned = new AbortController();
  #spell = new AbortController();
  #running: Partition | undefined;

  constructor(context: Omit<PartitionContext, "signal" | "fail">) {
    this.#context = context;
    void this.#supervise();
  }

  get running(): Partition | undefined {
    return this.#running;
  }

  async handOver(drainMs: number): Promise<void> {
    const { signal } = this.#spell;
    this.#owned.abort();
    const handover = this.#running?.handOver(Date.now() + drainMs).catch((error: unknown) => {
      this.#context.logger.warn(
        { error: messageOf(error) },
        "The handover failed; the next owner may repeat deliveries",
      );
    });
    await Promise.race([handover, pause(drainMs + COMMIT_GRACE_MS, signal)]);
    this.abandon();
  }

  /** Stops at once and writes nothing more. */
  abandon(): void {
    this.#owned.abort();
    this.#endSpell();
  }

  async #supervise(): Promise<void> {
    const { logger, metrics, cachePath } = this.#context;
    for (let failures = 1; !this.#owned.signal.aborted; failures++) {
      const startedAt = Date.now();
      const error = await this.#runSpell();
      if (error === undefined) return;
      if (Date.now() - startedAt > STEADY_MS) failures = 1;
      metrics.countPartitionRestart();
      logger.error(
        { error: messageOf(error) },
        "The partition failed; discarding its cache and starting again from the log",
      );
      try {
        discardCache(cachePath);
      } catch (cause) {
        logger.error({ error: messageOf(cause) }, "Cannot remove the cache; check the data directory");
      }
      await pause(backoffMs(failures, 200, 15_000), this.#owned.signal);
    }
  }

  /** Resolves with what ended the spell, or undefined when we ended it. */
  #runSpell(): Promise<unknown> {
    this.#spell = new AbortController();
    const { signal } = this.#spell;
    setMaxListeners(0, signal);
    return new Promise((resolve) => {
      signal.addEventListener("abort", () => resolve(undefined));
      const fail = (error: unknown): void => {
        if (signal.aborted) return;
        resolve(error ?? new Error("Unknown failure"));
        this.#endSpell();
      };
      Partition.open({ ...this.#context, signal, fail }).then((partition) => {
        if (!signal.aborted) this.#running = partition;
      }, fail);
    });
  }

  #endSpell(): void {
    this.#running = undefined;
    this.#spell.abort();
  }
}
