import { setImmediate as nextTurn } from "node:timers/promises";
import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../telemetry/logger.ts";
import { DEFAULT_READ_BYTES, MAX_QUEUED_BYTES, recordBytes } from "../limits.ts";
import {
  type GroupOptions,
  type Log,
  type LogRecord,
  type Membership,
  OffsetOutOfRangeError,
  type OffsetRange,
  type ReadOptions,
  type ReadResult,
  RecordTooLargeError,
  type TopicReview,
  type TopicSpec,
} from "../port.ts";
import { cleaningSteps } from "./cleaner.ts";
import { openLogFile } from "./log-file.ts";
import { RecordStore } from "./record-store.ts";
import { SoleMember } from "./sole-member.ts";

const CLEANING_INTERVAL_MS = 30_000;

interface Batch {
  topic: string;
  partition: number;
  maxRecordBytes: number;
  compacted: boolean;
  records: LogRecord[];
  callers: { resolve(offset: number): void; reject(error: unknown): void }[];
}

/** A log in one SQLite file, for one process. Throws UsageError when the file is in use or cannot be read. */
export function openEmbeddedLog({ path, logger }: { path: string; logger: Logger }): Log {
  return new EmbeddedLog(new RecordStore(openLogFile(path)), logger);
}

class EmbeddedLog implements Log {
  readonly #store: RecordStore;
  readonly #logger: Logger;
  readonly #batches = new Map<string, Batch>();
  readonly #waitingReads = new Set<{ partitionKey: string; wake(): void }>();
  readonly #members = new Map<string, SoleMember>();
  readonly #cleaningTimer: NodeJS.Timeout;
  #queuedBytes = 0;
  #cleaning = false;
  #closed = false;

  constructor(store: RecordStore, logger: Logger) {
    this.#store = store;
    this.#logger = logger;
    this.#cleaningTimer = setInterval(() => this.#clean(), CLEANING_INTERVAL_MS).unref();
  }

  async ensureTopics(specs: TopicSpec[]): Promise<void> {
    this.#assertOpen();
    this.#store.transaction(() => {
      for (const spec of specs) this.#store.ensureTopic(spec);
    });
    this.#assignSoon();
  }

  /** Only `ensureTopics` can set a topic up here, so its settings never drift. */
  async reviewTopic({ name }: TopicSpec): Promise<TopicReview> {
    await this.partitionCount(name);
    return { faults: [], risks: [] };
  }

  async partitionCount(topic: string): Promise<number> {
    this.#assertOpen();
    this.#store.partition(topic, 0);
    return this.#store.partitionCount(topic);
  }

  append(topic: string, partition: number, record: LogRecord): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#assertOpen();
      const batch = this.#batchFor(topic, partition);
      const bytes = recordBytes(record);
      if (bytes > batch.maxRecordBytes) throw new RecordTooLargeError(topic, bytes);
      if (batch.compacted && record.key === null)
        throw new Error(`A record of the compacted topic ${topic} needs a key.`);
      batch.records.push(record);
      batch.callers.push({ resolve, reject });
      this.#queuedBytes += bytes;
      if (this.#queuedBytes >= MAX_QUEUED_BYTES) this.#flush();
    });
  }

  async read(topic: string, partition: number, offset: number, options: ReadOptions = {}): Promise<ReadResult> {
    const { maxBytes = DEFAULT_READ_BYTES, waitMs = 0, signal } = options;
    // Without this, a loop of reads would run on microtasks alone and starve timers and sockets.
    await nextTurn();
    signal?.throwIfAborted();
    const result = this.#readNow(topic, partition, offset, maxBytes);
    if (result.nextOffset > offset || waitMs <= 0) return result;
    await this.#waitForAppend(keyOf(topic, partition), waitMs, signal);
    signal?.throwIfAborted();
    return this.#readNow(topic, partition, offset, maxBytes);
  }

  async range(topic: string, partition: number): Promise<OffsetRange> {
    this.#assertOpen();
    const { start, end } = this.#store.partition(topic, partition);
    return { start, end };
  }

  async offsetAt(topic: string, partition: number, timestamp: number): Promise<number> {
    this.#assertOpen();
    return this.#store.offsetAt(this.#store.partition(topic, partition), timestamp);
  }

  join(options: GroupOptions): Membership {
    this.#assertOpen();
    if (this.#members.get(options.group)?.ended === false) {
      throw new Error(`The group ${options.group} already has its one member. Several dispatchers need Kafka.`);
    }
    const member = new SoleMember(options, this.#store, this.#logger);
    this.#members.set(options.group, member);
    this.#assignSoon();
    return member;
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#flush();
    this.#closed = true;
    clearInterval(this.#cleaningTimer);
    for (const member of this.#members.values()) member.abandon();
    for (const read of this.#waitingReads) read.wake();
    this.#store.close();
  }

  #assertOpen(): void {
    if (this.#closed) throw new Error("The log is closed.");
  }

  #assignSoon(): void {
    setImmediate(() => {
      for (const member of this.#members.values()) member.claimPartitions();
    });
  }

  #batchFor(topic: string, partition: number): Batch {
    const key = keyOf(topic, partition);
    let batch = this.#batches.get(key);
    if (!batch) {
      const { maxRecordBytes, retentionMs } = this.#store.partition(topic, partition);
      batch = { topic, partition, maxRecordBytes, compacted: retentionMs === null, records: [], callers: [] };
      if (this.#batches.size === 0) setImmediate(() => this.#flush());
      this.#batches.set(key, batch);
    }
    return batch;
  }

  /** One transaction, and so one fsync, for everything appended in this turn of the event loop. */
  #flush(): void {
    const batches = [...this.#batches.values()];
    if (batches.length === 0) return;
    for (const read of this.#waitingReads) if (this.#batches.get(read.partitionKey)?.records.length) read.wake();
    this.#batches.clear();
    this.#queuedBytes = 0;
    try {
      const now = Date.now();
      const stored = this.#store.transaction(() =>
        batches.map(({ topic, partition, records, callers }) => ({
          callers,
          firstOffset: this.#store.append(topic, partition, records, now),
        })),
      );
      for (const { callers, firstOffset } of stored) {
        for (const [index, caller] of callers.entries()) caller.resolve(firstOffset + index);
      }
    } catch (cause) {
      const error = new Error(`Cannot write to the embedded log: ${messageOf(cause)}`, { cause });
      for (const caller of batches.flatMap((batch) => batch.callers)) caller.reject(error);
    }
  }

  #readNow(topic: string, number: number, offset: number, maxBytes: number): ReadResult {
    this.#assertOpen();
    const partition = this.#store.partition(topic, number);
    if (offset < partition.start || offset > partition.end) throw new OffsetOutOfRangeError(topic, number, offset);
    return { ...this.#store.read(partition, offset, maxBytes), endOffset: partition.end };
  }

  #waitForAppend(partitionKey: string, waitMs: number, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", wake);
        this.#waitingReads.delete(read);
        resolve();
      };
      const read = { partitionKey, wake };
      const timer = setTimeout(wake, waitMs);
      signal?.addEventListener("abort", wake);
      this.#waitingReads.add(read);
    });
  }

  async #clean(): Promise<void> {
    if (this.#cleaning) return;
    this.#cleaning = true;
    try {
      const steps = cleaningSteps(this.#store, Date.now());
      while (!this.#closed && !steps.next().done) await nextTurn();
    } catch (error) {
      this.#logger.warn({ error: messageOf(error) }, "Cleaning the embedded log failed");
    } finally {
      this.#cleaning = false;
    }
  }
}

function keyOf(topic: string, partition: number): string {
  return `${topic}/${partition}`;
}
