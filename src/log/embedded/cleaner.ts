import { COMPACTION_LAG_MS } from "../limits.ts";
import { TOMBSTONE_RETENTION_MS } from "../topics.ts";
import type { Partition, RecordStore } from "./record-store.ts";

const RECORDS_PER_STEP = 1000;
const PAGES_PER_STEP = 1000;

/** Applies retention and compaction, a short transaction at a time so that appends can run between the steps. */
export function* cleaningSteps(store: RecordStore, now: number): Generator<void> {
  for (const partition of store.partitions()) {
    if (partition.retentionMs === null) {
      yield* compact(store, partition, now);
      yield* dropTombstones(store, partition, now);
    } else {
      yield* expire(store, partition, now - partition.retentionMs);
    }
  }
  while (store.shrink(PAGES_PER_STEP)) yield;
}

function* expire(store: RecordStore, partition: Partition, before: number): Generator<void> {
  const limit = store.offsetAt(partition, before);
  for (let from = partition.start; from < limit; from += RECORDS_PER_STEP) {
    const start = Math.min(from + RECORDS_PER_STEP, limit);
    store.transaction(() => {
      store.sql("DELETE FROM records WHERE partition_id = ? AND position < ?").run(partition.id, start);
      store.sql("UPDATE partitions SET start_offset = ? WHERE id = ?").run(start, partition.id);
    });
    yield;
  }
}

function* compact(store: RecordStore, partition: Partition, now: number): Generator<void> {
  const { id } = partition;
  const limit = store.offsetAt(partition, now - COMPACTION_LAG_MS);
  for (let from = partition.compactedOffset; from < limit; from += RECORDS_PER_STEP) {
    const to = Math.min(from + RECORDS_PER_STEP, limit);
    store.transaction(() => {
      const newest = store
        .sql("SELECT key, max(position) FROM records WHERE partition_id = ? AND position BETWEEN ? AND ? GROUP BY key")
        .raw()
        .all(id, from, to - 1) as [string, number][];
      const removeOlder = store.sql(
        "DELETE FROM records INDEXED BY records_by_key WHERE compacted AND partition_id = ? AND key = ? AND position < ?",
      );
      for (const [key, offset] of newest) removeOlder.run(id, key, offset);
      store.sql("UPDATE partitions SET compacted_offset = ? WHERE id = ?").run(to, id);
    });
    yield;
  }
}

/** Runs after `compact`, or a record would outlive the tombstone that hid it. */
function* dropTombstones(store: RecordStore, partition: Partition, now: number): Generator<void> {
  const limit = store.offsetAt(partition, now - TOMBSTONE_RETENTION_MS);
  const remove = store.sql(
    `DELETE FROM records WHERE rowid IN (
      SELECT rowid FROM records INDEXED BY tombstones
      WHERE compacted AND value IS NULL AND partition_id = ? AND position < ? LIMIT ${RECORDS_PER_STEP})`,
  );
  while (remove.run(partition.id, limit).changes > 0) yield;
}
