import { OffsetOutOfRangeError, type ReadResult, type StoredRecord } from "../../log/port.ts";
import { decodeEvent } from "../../log/records/event.ts";
import { NewerFormatError } from "../../log/records/format.ts";
import { pause, persist } from "../../runtime/retry.ts";
import type { PartitionContext } from "./partition-context.ts";
import { decodeOurs, reportFailure } from "./trouble.ts";

const LONG_POLL_MS = 1000;
const READ_BYTES = 512 * 1024;
/** A fetch costs both ends as much as many records, so one that brought this many is followed by a pause. */
const BUSY_FETCH_RECORDS = 16;
const GATHER_MS = 20;
const FULL_POLL_MS = 2;
const NEWER_FORMAT_LOG_MS = 30_000;

export interface EventReaderOptions {
  from: number;
  /** Nothing is read or handed on while this is false. */
  hasRoom(): boolean;
  /** Wraps the records of one turn, so that they can share a transaction. */
  inBatch(work: () => void): void;
  onEvent(record: ReturnType<typeof decodeEvent>, offset: number): void;
}

/** Follows one partition of the events topic. It never waits for a delivery, only for room. */
export class EventReader {
  readonly #context: PartitionContext;
  readonly #options: EventReaderOptions;
  #position: number;
  #end: number;

  constructor(context: PartitionContext, options: EventReaderOptions) {
    this.#context = context;
    this.#options = options;
    this.#position = options.from;
    this.#end = options.from;
  }

  /** The first offset that has not been handed on. */
  get position(): number {
    return this.#position;
  }

  get lag(): number {
    return Math.max(0, this.#end - this.#position);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { hasRoom, inBatch } = this.#options;
    while (!signal.aborted) {
      const result = await persist(() => this.#read(signal), signal, reportFailure(this.#context, "readEvents"));
      this.#end = result.endOffset;
      const records = result.records.reverse();
      const isBusy = records.length >= BUSY_FETCH_RECORDS;
      while (records.length > 0) {
        while (!hasRoom() && !signal.aborted) await pause(FULL_POLL_MS, signal);
        signal.throwIfAborted();
        let newer: NewerFormatError | undefined;
        inBatch(() => {
          newer = this.#handOn(records);
        });
        if (newer) await this.#awaitUpgrade(newer, signal);
      }
      this.#position = result.nextOffset;
      if (isBusy && this.lag === 0) await pause(GATHER_MS, signal);
    }
  }

  /** Takes from the end of `records` while there is room, and stops before one that this version cannot read. */
  #handOn(records: StoredRecord[]): NewerFormatError | undefined {
    for (let record = records.at(-1); record; record = this.#options.hasRoom() ? records.at(-1) : undefined) {
      try {
        const decoded = decodeOurs(this.#context, this.#context.topics.events, record, decodeEvent);
        if (decoded) this.#options.onEvent(decoded, record.offset);
      } catch (error) {
        if (error instanceof NewerFormatError) return error;
        throw error;
      }
      records.pop();
      this.#position = record.offset + 1;
    }
    return undefined;
  }

  async #awaitUpgrade(error: NewerFormatError, signal: AbortSignal): Promise<void> {
    this.#context.metrics.countLogFailure("newerFormat");
    this.#context.logger.error({ offset: this.#position, error: error.message }, "Stopped reading events");
    await pause(NEWER_FORMAT_LOG_MS, signal);
  }

  async #read(signal: AbortSignal): Promise<ReadResult> {
    const { log, topics, partition, metrics, logger } = this.#context;
    try {
      return await log.read(topics.events, partition, this.#position, {
        waitMs: LONG_POLL_MS,
        maxBytes: READ_BYTES,
        signal,
      });
    } catch (error) {
      if (!(error instanceof OffsetOutOfRangeError)) throw error;
      const { start, end } = await log.range(topics.events, partition);
      if (this.#position > end) this.#context.fail(error);
      if (this.#position >= start) throw error;
      metrics.countLostOffsets(partition, start - this.#position);
      logger.error({ from: this.#position, to: start }, "Retention removed events before they were read");
      return { records: [], nextOffset: start, endOffset: end };
    }
  }
}
