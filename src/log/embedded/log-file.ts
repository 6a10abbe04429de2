import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import type { Database } from "better-sqlite3";
import { messageOf, UsageError } from "../../runtime/errors.ts";
import { openDatabase } from "../../runtime/sqlite.ts";

const FORMAT_VERSION = 1;
/** "HkLg", which tells this file from any other SQLite database. */
const APPLICATION_ID = 0x486b4c67;
const MAX_IDLE_WAL_BYTES = 32 * 1024 * 1024;

const SCHEMA = `
  CREATE TABLE topics (
    name TEXT PRIMARY KEY,
    retention_ms INTEGER, -- NULL: compacted
    max_record_bytes INTEGER NOT NULL
  );
  CREATE TABLE partitions (
    id INTEGER PRIMARY KEY,
    topic TEXT NOT NULL,
    number INTEGER NOT NULL,
    start_offset INTEGER NOT NULL DEFAULT 0,
    end_offset INTEGER NOT NULL DEFAULT 0,
    compacted_offset INTEGER NOT NULL DEFAULT 0,
    last_timestamp INTEGER NOT NULL DEFAULT 0,
    UNIQUE (topic, number)
  );
  CREATE TABLE records (
    partition_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    timestamp INTEGER NOT NULL,
    compacted INTEGER NOT NULL,
    key TEXT,
    headers TEXT,
    value BLOB
  );
  CREATE UNIQUE INDEX records_in_order ON records (partition_id, position);
  CREATE INDEX records_by_key ON records (partition_id, key, position) WHERE compacted;
  CREATE INDEX tombstones ON records (partition_id, position) WHERE compacted AND value IS NULL;
  CREATE TABLE commits (
    group_name TEXT NOT NULL,
    topic TEXT NOT NULL,
    number INTEGER NOT NULL,
    position INTEGER NOT NULL,
    metadata TEXT NOT NULL,
    PRIMARY KEY (group_name, topic, number)
  );
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;

/** Opens the log's file and locks it until it is closed or the process ends. */
export function openLogFile(path: string): Database {
  let database: Database | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    database = openDatabase(path, { timeout: 0 });
    prepare(database, path);
    return database;
  } catch (error) {
    database?.close();
    throw explain(error, path);
  }
}

function prepare(database: Database, path: string): void {
  database.pragma("locking_mode = EXCLUSIVE");
  const isNew = database.prepare("SELECT count(*) FROM sqlite_schema").pluck().get() === 0;
  if (isNew) database.pragma("auto_vacuum = INCREMENTAL");
  else checkFormat(database, path);
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.pragma(`journal_size_limit = ${MAX_IDLE_WAL_BYTES}`);
  database.transaction(() => isNew && database.exec(SCHEMA)).exclusive();
}

function checkFormat(database: Database, path: string): void {
  if (database.pragma("application_id", { simple: true }) !== APPLICATION_ID) {
    throw new UsageError(`${path} is not a Hooktender log. Move it away, or choose another --data-dir.`);
  }
  const version = database.pragma("user_version", { simple: true }) as number;
  if (version > FORMAT_VERSION) {
    throw new UsageError(
      `${path} has format version ${version}, and this Hooktender reads up to ${FORMAT_VERSION}. ` +
        "Upgrade Hooktender, or choose another --data-dir.",
    );
  }
}

function explain(error: unknown, path: string): UsageError {
  if (error instanceof UsageError) return error;
  const message = (error as NodeJS.ErrnoException).code?.startsWith("SQLITE_BUSY")
    ? `Another process is using ${path}. Stop it, or choose another --data-dir. To run several processes, use Kafka (--brokers).`
    : `Cannot open the log ${path}: ${messageOf(error)}. Check the file and its folder, or choose another --data-dir.`;
  return new UsageError(message, { cause: error });
}
