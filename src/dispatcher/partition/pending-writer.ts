import { RecordTooLargeError } from "../../log/port.ts";
import { encodePending, type PendingChange } from "../../log/records/pending.ts";
import type { PartitionCache } from "../cache/partition-cache.ts";
import { BatchWriter } from "./batch-writer.ts";
import type { PartitionContext } from "./partition-context.ts";
import { reportFailure } from "./trouble.ts";

/** Writes changes to the pending topic and only then to the cache, so the cache never holds what Kafka lacks. */
export class PendingWriter {
  readonly #context: PartitionContext;
  readonly #writer: BatchWriter<PendingChange>;
  readonly #refused = new WeakSet<PendingChange>();
  #appendedEnd: number;
  #end: number;

  constructor(context: PartitionContext, cache: PartitionCache, end: number) {
    this.#context = context;
    this.#appendedEnd = end;
    this.#end = end;
    this.#writer = new BatchWriter({
      write: (changes) => this.#append(changes),
      onWritten: (changes) => {
        cache.inTransaction(() => cache.parked.apply(changes));
        this.#end = this.#appendedEnd;
      },
      onFailure: reportFailure(context, "writePending"),
      fail: context.fail,
      holdsLease: () => context.membership.holdsLease(),
      maxBatch: 500,
      lingerMs: 0,
      signal: context.signal,
    });
  }

  /** All our writes before this offset are in the cache, and every later one lands at or after it. */
  get end(): number {
    return this.#end;
  }

  /** False when the topic refused the record as too large; the cache then holds the only parked copy. */
  async write(change: PendingChange): Promise<boolean> {
    this.#writer.add(change);
    await this.#writer.flush();
    return !this.#refused.has(change);
  }

  isStalled(now: number): boolean {
    return this.#writer.isStalled(now);
  }

  async #append(changes: PendingChange[]): Promise<void> {
    const { log, topics, partition, logger, signal } = this.#context;
    // With the signal, a retry cannot land after the next owner's tombstone and bring a finished delivery back.
    const appends = changes.flatMap((change) =>
      encodePending(change).map((record) =>
        log.append(topics.pending, partition, record, signal).catch((error: unknown) => {
          if (!(error instanceof RecordTooLargeError)) throw error;
          logger.error(
            { eventId: change.id.eventId, error: error.message },
            "Cannot park a delivery; holding its offset",
          );
          this.#refused.add(change);
          return -1;
        }),
      ),
    );
    // All must settle before a retry, or a straggler could land after the records that follow it.
    for (const result of await Promise.allSettled(appends)) {
      if (result.status === "rejected") throw result.reason;
      this.#appendedEnd = Math.max(this.#appendedEnd, result.value + 1);
    }
  }
}
