import { pause } from "../../runtime/retry.ts";
import { DEFAULT_READ_BYTES } from "../limits.ts";
import { OffsetOutOfRangeError, type OffsetRange, type ReadOptions, type ReadResult } from "../port.ts";
import type { Cluster } from "./cluster.ts";
import { Code, ConnectionError, codeOf, explainRefusal } from "./errors.ts";
import { decodeBatches } from "./record-batch.ts";
import { type Fetched, fetchRequest, listOffsetsRequest, type TopicPartition } from "./requests.ts";

const LATEST = -1;
const EARLIEST = -2;
const MAX_FETCH_BYTES = 2 ** 30;
/** A longer wait is made of several fetches, so that a silent connection is noticed. */
const MAX_FETCH_WAIT_MS = 5000;
/** Each holds a connection. Further reads poll. */
const MAX_WAITING_FETCHES = 64;
const POLL_INTERVAL_MS = 100;

interface Fetch {
  offset: number;
  maxBytes: number;
  waitMs: number;
  signal: AbortSignal | undefined;
}

/** Reads partitions without a consumer group. */
export class Reader {
  readonly #cluster: Cluster;
  #waitingFetches = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  async read(place: TopicPartition, offset: number, options: ReadOptions = {}): Promise<ReadResult> {
    const { signal } = options;
    const maxBytes = Math.min(Math.ceil(options.maxBytes ?? DEFAULT_READ_BYTES), MAX_FETCH_BYTES);
    const waitUntil = performance.now() + (options.waitMs ?? 0);
    for (;;) {
      const wantedMs = Math.min(Math.max(0, waitUntil - performance.now()), MAX_FETCH_WAIT_MS);
      const waitMs = this.#waitingFetches < MAX_WAITING_FETCHES ? wantedMs : 0;
      const result = await this.#readOnce(place, { offset, maxBytes, waitMs, signal });
      if (result.nextOffset > offset || performance.now() >= waitUntil) return result;
      if (waitMs === 0) await pause(Math.min(wantedMs, POLL_INTERVAL_MS), signal);
    }
  }

  async range(place: TopicPartition): Promise<OffsetRange> {
    // The start is asked first, so that it cannot have passed the end.
    return { start: await this.#listOffset(place, EARLIEST), end: await this.#listOffset(place, LATEST) };
  }

  async offsetAt(place: TopicPartition, timestamp: number): Promise<number> {
    // The end is asked first, so that a record appended between the two answers is not passed over.
    const end = await this.#listOffset(place, LATEST);
    const offset = await this.#listOffset(place, Math.min(Math.max(0, Math.ceil(timestamp)), Number.MAX_SAFE_INTEGER));
    return offset < 0 ? end : offset;
  }

  async #readOnce(place: TopicPartition, fetch: Fetch): Promise<ReadResult> {
    const first = await this.#fetch(place, fetch);
    let { batches, highWatermark } = first;
    if (batches.length === 0 && fetch.offset < highWatermark) {
      // Compaction has left nothing up to the end. Skipping cannot be undone, so the broker has to say so twice.
      ({ batches, highWatermark } = await this.#fetch(place, { ...fetch, waitMs: 0 }));
      const nextOffset = Math.max(fetch.offset, Math.min(first.highWatermark, highWatermark));
      if (batches.length === 0) return { records: [], nextOffset, endOffset: highWatermark };
    }
    const { records, nextOffset } = decodeBatches(batches, fetch.offset, fetch.maxBytes);
    return { records, nextOffset, endOffset: Math.max(highWatermark, nextOffset) };
  }

  async #fetch(place: TopicPartition, fetch: Fetch): Promise<NonNullable<Fetched["data"]>> {
    const { offset, waitMs, signal } = fetch;
    const waits = waitMs > 0;
    const waitUntil = performance.now() + waitMs;
    const attempts = { deadline: this.#cluster.deadline() + waitMs, signal };
    if (waits) this.#waitingFetches++;
    try {
      return await this.#cluster.atLeader(place, attempts, async (leader, timeoutMs) => {
        const leftMs = Math.max(0, waitUntil - performance.now());
        const request = fetchRequest(place, { ...fetch, waitMs: leftMs });
        const { data } = await this.#cluster.send(leader, request, {
          timeoutMs: timeoutMs + leftMs,
          signal,
          unqueued: waits,
        });
        if (!data)
          throw new ConnectionError(`Kafka at ${leader.text} is holding back reads: a quota is used up.`, false);
        return data;
      });
    } catch (error) {
      signal?.throwIfAborted();
      if (codeOf(error) === Code.offsetOutOfRange)
        throw new OffsetOutOfRangeError(place.topic, place.partition, offset);
      throw explainRefusal(error, `read topic ${place.topic}`);
    } finally {
      if (waits) this.#waitingFetches--;
    }
  }

  async #listOffset(place: TopicPartition, timestamp: number): Promise<number> {
    try {
      const { responses } = await this.#cluster.atLeader(
        place,
        { deadline: this.#cluster.deadline() },
        (leader, timeoutMs) => this.#cluster.send(leader, listOffsetsRequest(place, timestamp), { timeoutMs }),
      );
      return Number(responses[0].partitions[0].offset);
    } catch (error) {
      throw explainRefusal(error, `describe topic ${place.topic}`);
    }
  }
}
