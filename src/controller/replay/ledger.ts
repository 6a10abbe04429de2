import { rmSync } from "node:fs";
import type { Database, Statement } from "better-sqlite3";
import type { EventPosition } from "../../log/records/event.ts";
import { openDatabase } from "../../runtime/sqlite.ts";

/** An idempotency key that is used again after this long names a new event, though its id is the same. */
const SAME_EVENT_WITHIN_MS = 86_400_000;
const PAGE_ROWS = 500;

/** `settled`: replayed with success before this Replay began. It is kept only to hide its twins. */
type State = "unsent" | "queued" | "delivered" | "failed" | "settled";

export interface Match {
  origin: EventPosition;
  eventId: string;
  receivedAt: number;
  /** Its offset in the topic that was scanned. */
  storedAt: number;
  /** The UID that a dead letter was addressed to. */
  addressee?: string;
}

interface Row extends EventPosition {
  row: number;
  at: number;
  storedAt: number;
  addressee: string | null;
  state: State;
}

const SCHEMA = `
  CREATE TABLE matches (
    row INTEGER PRIMARY KEY, partition INTEGER, offset INTEGER, eventId TEXT, at INTEGER, storedAt INTEGER,
    addressee TEXT, state TEXT, UNIQUE (partition, offset));
  CREATE INDEX twins ON matches (eventId);
  CREATE TABLE marks (partition INTEGER, offset INTEGER, uid TEXT, PRIMARY KEY (partition, offset, uid)) WITHOUT ROWID;
  CREATE TABLE statuses (eventId TEXT PRIMARY KEY, status INTEGER) WITHOUT ROWID;`;

/** One Replay's events and what became of each, in a scratch file so that millions take no memory. */
export class Ledger {
  readonly #path: string;
  readonly #database: Database;
  readonly #statements = new Map<string, Statement>();
  readonly #counts: Record<State, number> = { unsent: 0, queued: 0, delivered: 0, failed: 0, settled: 0 };

  /** With an empty path, SQLite picks a temporary file. */
  constructor(path: string) {
    this.#path = path;
    this.#database = openDatabase(path);
    // One transaction that never ends: the file is only where the page cache spills to.
    this.#database.exec(`
      PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -2000;
      BEGIN; ${SCHEMA}`);
  }

  get counts(): { matched: number; delivered: number; failed: number } {
    const { unsent, queued, delivered, failed } = this.#counts;
    return { matched: unsent + queued + delivered + failed, delivered, failed };
  }

  /** A subscription's dead letter with this origin has been replayed with success. */
  addMark({ partition, offset }: EventPosition, subscriptionUid: string): void {
    this.#sql("INSERT OR IGNORE INTO marks VALUES (?, ?, ?)").run(partition, offset, subscriptionUid);
  }

  hasMark({ partition, offset }: EventPosition, subscriptionUid: string): boolean {
    const found = this.#sql("SELECT 1 FROM marks WHERE partition = ? AND offset = ? AND uid = ?");
    return found.get(partition, offset, subscriptionUid) !== undefined;
  }

  noteStatus(eventId: string, status: number | undefined): void {
    this.#sql("INSERT OR REPLACE INTO statuses VALUES (?, ?)").run(eventId, status ?? null);
  }

  statusOf(eventId: string): number | undefined {
    const found = this.#sql<{ status: number | null }>("SELECT status FROM statuses WHERE eventId = ?");
    return found.get(eventId)?.status ?? undefined;
  }

  /** Of one event's copies the earliest is kept, and none if any was settled. Says whether it is a new event to send. */
  add(match: Match, wasSettled = false): boolean {
    const { origin, eventId, receivedAt, storedAt, addressee = null } = match;
    const twin = this.#sql<Row>(
      `SELECT * FROM matches WHERE eventId = ? AND abs(at - ?) < ${SAME_EVENT_WITHIN_MS} LIMIT 1`,
    ).get(eventId, receivedAt);
    if (twin) {
      if (twin.state === "settled" || (!wasSettled && twin.at <= receivedAt)) return false;
      this.#sql("DELETE FROM matches WHERE row = ?").run(twin.row);
      this.#counts[twin.state]--;
    }
    const state = wasSettled ? "settled" : "unsent";
    const insert = this.#sql("INSERT OR IGNORE INTO matches VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)");
    const { changes } = insert.run(origin.partition, origin.offset, eventId, receivedAt, storedAt, addressee, state);
    this.#counts[state] += changes;
    return changes > 0 && !twin && !wasSettled;
  }

  /**
   * Moves an event on, and says whether it moved. It never goes back, and a success overrides a failure.
   * One that the scan did not find, since an earlier leader sent it and retention has taken it, is counted all the same.
   */
  advance({ partition, offset }: EventPosition, state: "queued" | "delivered" | "failed"): boolean {
    const before = this.#find({ partition, offset });
    if (before?.state === "delivered" || before?.state === state) return false;
    if (before?.state === "failed" && state === "queued") return false;
    this.#sql(
      "INSERT INTO matches (partition, offset, state) VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET state = excluded.state",
    ).run(partition, offset, state);
    if (before) this.#counts[before.state]--;
    this.#counts[state]++;
    return true;
  }

  addresseeOf(origin: EventPosition): string | undefined {
    return this.#find(origin)?.addressee ?? undefined;
  }

  /** In the order of the scan, a page at a time. A page may be empty. */
  *unsent(): Generator<Pick<Match, "origin" | "storedAt">[]> {
    const page = this.#sql<Row>(`SELECT * FROM matches WHERE row > ? ORDER BY row LIMIT ${PAGE_ROWS}`);
    for (let rows = page.all(0); rows.length > 0; rows = page.all(rows.at(-1)?.row)) {
      yield rows
        .filter(({ state }) => state === "unsent")
        .map(({ partition, offset, storedAt }) => ({ origin: { partition, offset }, storedAt }));
    }
  }

  close(): void {
    this.#database.close();
    if (this.#path) rmSync(this.#path, { force: true });
  }

  #find({ partition, offset }: EventPosition): Row | undefined {
    return this.#sql<Row>("SELECT * FROM matches WHERE partition = ? AND offset = ?").get(partition, offset);
  }

  #sql<Result = unknown>(text: string): Statement<unknown[], Result> {
    const statement = this.#statements.get(text) ?? this.#database.prepare(text);
    this.#statements.set(text, statement);
    return statement as Statement<unknown[], Result>;
  }
}
