import type { Database, Statement } from "better-sqlite3";
import { type Commit, type LogRecord, type StoredRecord, type TopicSpec, UnknownTopicError } from "../port.ts";

export interface Partition {
  id: number;
  start: number;
  end: number;
  /** Every key below this offset has had its older records removed. */
  compactedOffset: number;
  lastTimestamp: number;
  /** Null when compacted. */
  retentionMs: number | null;
  maxRecordBytes: number;
}

export interface CommitKey {
  group: string;
  topic: string;
  partition: number;
}

type RecordRow = [offset: number, timestamp: number, key: string | null, headers: string | null, value: Buffer | null];

const PARTITIONS = `
  SELECT id, start_offset AS start, end_offset AS "end", compacted_offset AS compactedOffset,
    last_timestamp AS lastTimestamp, retention_ms AS retentionMs, max_record_bytes AS maxRecordBytes
  FROM partitions JOIN topics ON name = topic`;

/** The log's tables, read and written synchronously. No state is kept beside them, so a rollback leaves none stale. */
export class RecordStore {
  readonly #database: Database;
  readonly #statements = new Map<string, Statement>();

  constructor(database: Database) {
    this.#database = database;
  }

  sql(text: string): Statement {
    let statement = this.#statements.get(text);
    if (!statement) {
      statement = this.#database.prepare(text);
      this.#statements.set(text, statement);
    }
    return statement;
  }

  transaction<T>(work: () => T): T {
    return this.#database.transaction(work)();
  }

  ensureTopic({ name, partitions, retention, maxRecordBytes }: TopicSpec): void {
    this.sql(
      `INSERT INTO topics VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET
        retention_ms = max(retention_ms, coalesce(excluded.retention_ms, 0)),
        max_record_bytes = max(max_record_bytes, excluded.max_record_bytes)`,
    ).run(name, retention === "compact" ? null : retention.milliseconds, maxRecordBytes);
    for (let number = 0; number < partitions; number++) {
      this.sql("INSERT OR IGNORE INTO partitions (topic, number) VALUES (?, ?)").run(name, number);
    }
  }

  /** Zero when the topic does not exist. */
  partitionCount(topic: string): number {
    return this.sql("SELECT count(*) FROM partitions WHERE topic = ?").pluck().get(topic) as number;
  }

  partitions(): Partition[] {
    return this.sql(PARTITIONS).all() as Partition[];
  }

  partition(topic: string, number: number): Partition {
    const partition = this.sql(`${PARTITIONS} WHERE topic = ? AND number = ?`).get(topic, number);
    if (partition) return partition as Partition;
    if (this.partitionCount(topic) === 0) throw new UnknownTopicError(topic);
    throw new Error(`The topic ${topic} has no partition ${number}.`);
  }

  /** Returns the first record's offset. Call it inside a transaction. */
  append(topic: string, number: number, records: LogRecord[], now: number): number {
    const { id, end, retentionMs, lastTimestamp } = this.partition(topic, number);
    // Never earlier than the record before, even if the clock was set back: offsetAt bisects on it.
    const timestamp = Math.max(now, lastTimestamp);
    const compacted = retentionMs === null ? 1 : 0;
    const insert = this.sql("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)");
    for (const [index, { key, headers, value }] of records.entries()) {
      insert.run(id, end + index, timestamp, compacted, key, headers ? JSON.stringify(headers) : null, value);
    }
    this.sql("UPDATE partitions SET end_offset = ?, last_timestamp = ? WHERE id = ?").run(
      end + records.length,
      timestamp,
      id,
    );
    return end;
  }

  read(partition: Partition, from: number, maxBytes: number): { records: StoredRecord[]; nextOffset: number } {
    const rows = this.sql(
      "SELECT position, timestamp, key, headers, value FROM records WHERE partition_id = ? AND position >= ? ORDER BY position",
    )
      .raw()
      .iterate(partition.id, from) as Iterable<RecordRow>;
    const records: StoredRecord[] = [];
    let bytes = 0;
    for (const [offset, timestamp, key, headers, value] of rows) {
      bytes += 16 + (key?.length ?? 0) + (headers?.length ?? 0) + (value?.length ?? 0);
      if (bytes > maxBytes && records.length > 0) return { records, nextOffset: offset };
      records.push({ offset, timestamp, key, value, headers: headers === null ? {} : JSON.parse(headers) });
    }
    return { records, nextOffset: partition.end };
  }

  offsetAt(partition: Partition, timestamp: number): number {
    const firstFrom = this.sql(
      "SELECT position, timestamp FROM records WHERE partition_id = ? AND position >= ? ORDER BY position LIMIT 1",
    );
    let found = partition.end;
    for (let low = partition.start, high = partition.end; low < high; ) {
      const middle = Math.floor((low + high) / 2);
      const row = firstFrom.get(partition.id, middle) as { position: number; timestamp: number } | undefined;
      if (row && row.timestamp < timestamp) {
        low = row.position + 1;
      } else {
        found = row?.position ?? found;
        high = middle;
      }
    }
    return found;
  }

  committed({ group, topic, partition }: CommitKey): Commit | undefined {
    return this.sql(
      'SELECT position AS "offset", metadata FROM commits WHERE group_name = ? AND topic = ? AND number = ?',
    ).get(group, topic, partition) as Commit | undefined;
  }

  commit({ group, topic, partition }: CommitKey, { offset, metadata }: Commit): void {
    this.sql("INSERT OR REPLACE INTO commits VALUES (?, ?, ?, ?, ?)").run(group, topic, partition, offset, metadata);
  }

  /** Gives some free pages back to the file system, and says whether it gave any. */
  shrink(pages: number): boolean {
    const freePages = (): number => this.#database.pragma("freelist_count", { simple: true }) as number;
    const before = freePages();
    if (before > 0) this.#database.exec(`PRAGMA incremental_vacuum(${pages})`);
    return freePages() < before;
  }

  close(): void {
    this.#database.close();
  }
}
