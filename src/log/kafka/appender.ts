import { setImmediate as nextTurn } from "node:timers/promises";
import { MAX_QUEUED_BYTES, recordBytes } from "../limits.ts";
import { type LogRecord, RecordTooLargeError } from "../port.ts";
import type { Cluster } from "./cluster.ts";
import { Code, codeOf, explainRefusal } from "./errors.ts";
import { encodeBatch } from "./record-batch.ts";
import { produceRequest, type TopicPartition } from "./requests.ts";

/** Under the broker's default limit, which applies to a whole batch. */
const MAX_BATCH_BYTES = 768 * 1024;
const MAX_BATCH_RECORDS = 2000;
/** More than one partition may hold, so that one without a leader leaves room for the others. */
const MAX_TOTAL_QUEUED_BYTES = 2 * MAX_QUEUED_BYTES;

interface Entry {
  record: LogRecord;
  bytes: number;
  deadline: number;
  signal: AbortSignal | undefined;
  resolve(offset: number): void;
  reject(error: unknown): void;
}

interface Queue extends TopicPartition {
  /** The batch in flight stays at the front until it settles. */
  entries: Entry[];
  bytes: number;
  /** Set from a refusal until the next batch settles, so that a smaller record cannot overtake the refused one. */
  overflow?: Error;
  drained?: Promise<void>;
}

/** Batches appends, with one request in flight for each partition. */
export class Appender {
  readonly #cluster: Cluster;
  readonly #queues = new Map<string, Queue>();
  #queuedBytes = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  append(topic: string, partition: number, record: LogRecord, signal?: AbortSignal): Promise<number> {
    return new Promise((resolve, reject) => {
      const bytes = recordBytes(record);
      if (bytes > MAX_QUEUED_BYTES) throw new RecordTooLargeError(topic, bytes);
      const queue = this.#queueFor(topic, partition);
      if (queue.bytes + bytes > MAX_QUEUED_BYTES || this.#queuedBytes + bytes > MAX_TOTAL_QUEUED_BYTES) {
        queue.overflow ??= new Error(`Kafka is not keeping up: too many bytes are waiting to be written to ${topic}.`);
      }
      if (queue.overflow) return reject(queue.overflow);
      queue.entries.push({ record, bytes, deadline: this.#cluster.deadline(), signal, resolve, reject });
      queue.bytes += bytes;
      this.#queuedBytes += bytes;
    });
  }

  /** Resolves when everything appended so far has settled. */
  async flush(): Promise<void> {
    await Promise.all([...this.#queues.values()].map((queue) => queue.drained));
  }

  #queueFor(topic: string, partition: number): Queue {
    const key = `${topic}/${partition}`;
    let queue = this.#queues.get(key);
    if (!queue) {
      queue = { topic, partition, entries: [], bytes: 0 };
      this.#queues.set(key, queue);
      queue.drained = this.#drain(key, queue);
    }
    return queue;
  }

  async #drain(key: string, queue: Queue): Promise<void> {
    let maxBatchBytes = MAX_BATCH_BYTES;
    for (await nextTurn(); queue.entries.length > 0; await nextTurn()) {
      const { batch, bytes } = cutBatch(queue.entries, maxBatchBytes);
      try {
        const firstOffset = await this.#produce(queue, batch);
        for (const [index, entry] of this.#take(queue, batch.length).entries()) entry.resolve(firstOffset + index);
      } catch (error) {
        if (codeOf(error) !== Code.messageTooLarge && codeOf(error) !== Code.recordListTooLarge) {
          // Those behind it fail too, so that a caller who appends them all again keeps their order.
          const failure = explainRefusal(error, `write to topic ${queue.topic}`);
          for (const entry of this.#take(queue, queue.entries.length)) entry.reject(failure);
        } else if (batch.length > 1) {
          maxBatchBytes = bytes / 2;
        } else {
          this.#take(queue, 1)[0]?.reject(new RecordTooLargeError(queue.topic, bytes));
          maxBatchBytes = MAX_BATCH_BYTES;
        }
      }
    }
    this.#queues.delete(key);
  }

  async #produce(queue: Queue, batch: Entry[]): Promise<number> {
    const { deadline, signal } = batch[0] as Entry;
    if (performance.now() > deadline) {
      throw new Error(`Kafka is not keeping up: a record waited too long to be written to ${queue.topic}.`);
    }
    const records = batch.map((entry) => entry.record);
    const encoded = encodeBatch(records, Date.now());
    const { topics } = await this.#cluster.atLeader(queue, { deadline, signal }, (leader, timeoutMs) =>
      // The broker gives up on its replicas a little sooner than we would on it, and so can say why.
      this.#cluster.send(leader, produceRequest(queue, encoded, timeoutMs * 0.8), { timeoutMs, signal }),
    );
    return Number(topics[0].partitions[0].baseOffset);
  }

  #take(queue: Queue, count: number): Entry[] {
    const entries = queue.entries.splice(0, count);
    const bytes = entries.reduce((sum, entry) => sum + entry.bytes, 0);
    queue.bytes -= bytes;
    queue.overflow = undefined;
    this.#queuedBytes -= bytes;
    return entries;
  }
}

function cutBatch(entries: Entry[], maxBytes: number): { batch: Entry[]; bytes: number } {
  let count = 0;
  let bytes = 0;
  for (const entry of entries) {
    if (count === MAX_BATCH_RECORDS || (count > 0 && bytes + entry.bytes > maxBytes)) break;
    count++;
    bytes += entry.bytes;
  }
  return { batch: entries.slice(0, count), bytes };
}
