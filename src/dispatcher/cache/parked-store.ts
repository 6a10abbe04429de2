import type { Database, Statement } from "better-sqlite3";
import {
  acceptedAt,
  type Delivery,
  type DeliveryId,
  decodeParked,
  type PendingChange,
  parkedBytes,
  type RetryState,
} from "../../log/records/pending.ts";

export interface ParkedRow {
  offset: number;
  eventId: string;
  /** The time that the rows are sorted by. */
  time: number;
}

export interface BacklogSize {
  events: number;
  /** Of the deliveries that still wait for the target. */
  bytes: number;
}

type LaneRow = BacklogSize & { id: number; name: string };
type FoundRow = { id: number; bytes: number; orderingKey: string | null };
type LoadedRow = { state: string | null; dueAt: number; envelope: string; body: Buffer };

const EMPTY: BacklogSize = Object.freeze({ events: 0, bytes: 0 });

// ready_at is due_at for a row that may be sent, and null for one behind its key or with a verdict.
// Payloads have their own table so that scheduling touches only small rows.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS lanes (id INTEGER PRIMARY KEY, name TEXT, events INTEGER, bytes INTEGER);
  CREATE TABLE IF NOT EXISTS payloads (id INTEGER PRIMARY KEY, envelope TEXT, body BLOB);
  CREATE TABLE IF NOT EXISTS parked (
    lane INTEGER, event_offset INTEGER, event_id TEXT, id INTEGER, bytes INTEGER, ordering_key TEXT, accepted_at INTEGER,
    scheduled_at INTEGER, due_at INTEGER, ready_at INTEGER, has_verdict INTEGER, state TEXT,
    PRIMARY KEY (lane, event_offset, event_id)
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS parked_by_due ON parked (lane, ready_at) WHERE ready_at IS NOT NULL;
  CREATE INDEX IF NOT EXISTS parked_by_key ON parked (lane, ordering_key) WHERE ordering_key IS NOT NULL;
  CREATE INDEX IF NOT EXISTS parked_by_age ON parked (lane, has_verdict, accepted_at);
  DELETE FROM lanes WHERE events = 0;
`;
const ROW = "lane = ? AND event_offset = ? AND event_id = ?";
const FIRST_OF_KEY = `SELECT event_offset AS offset, event_id AS eventId FROM parked INDEXED BY parked_by_key
  WHERE lane = ? AND ordering_key = ? ORDER BY event_offset LIMIT 1`;
const selectRows = (time: string, index: string, condition: string): string =>
  `SELECT event_offset AS offset, event_id AS eventId, ${time} AS time FROM parked INDEXED BY ${index}
   WHERE lane = ? AND ${condition} ORDER BY ${time}, event_offset`;

const SQL = {
  saveLane: "INSERT OR REPLACE INTO lanes VALUES (@id, @name, @events, @bytes)",
  find: `SELECT id, bytes, ordering_key AS orderingKey FROM parked WHERE ${ROW}`,
  insertPayload: "INSERT INTO payloads (envelope, body) VALUES (?, ?)",
  insert: "INSERT INTO parked VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)",
  update: `UPDATE parked SET state = ?, scheduled_at = ?, due_at = ?, ready_at = ?, has_verdict = ?, bytes = ? WHERE ${ROW}`,
  delete: `DELETE FROM parked WHERE ${ROW}`,
  deletePayload: "DELETE FROM payloads WHERE id = ?",
  firstOfKey: FIRST_OF_KEY,
  setReady: `UPDATE parked SET ready_at = iif(? AND NOT has_verdict, due_at, NULL) WHERE ${ROW}`,
  load: `SELECT state, due_at AS dueAt, envelope, body FROM parked JOIN payloads USING (id) WHERE ${ROW}`,
  byDueTime: selectRows("ready_at", "parked_by_due", "ready_at IS NOT NULL"),
  byAge: selectRows("accepted_at", "parked_by_age", "has_verdict = 0"),
  withVerdict: selectRows("accepted_at", "parked_by_age", "has_verdict = 1"),
  makeDue: `UPDATE parked INDEXED BY parked_by_due SET due_at = scheduled_at, ready_at = scheduled_at
    WHERE lane = ? AND ready_at > ? AND scheduled_at < ?`,
  releaseKeys: `UPDATE parked INDEXED BY parked_by_key SET ordering_key = NULL, ready_at = iif(has_verdict, NULL, due_at)
    WHERE lane = ? AND ordering_key IS NOT NULL`,
};

/** The pending topic of one partition, indexed for scheduling. Reading the topic again gives the same rows. */
export class ParkedStore {
  readonly #sql: Record<keyof typeof SQL, Statement>;
  readonly #lanes = new Map<string, LaneRow>();
  #lastLaneId = 0;

  constructor(database: Database) {
    database.exec(SCHEMA);
    const statements = Object.entries(SQL).map(([name, text]) => [name, database.prepare(text)]);
    this.#sql = Object.fromEntries(statements);
    for (const lane of database.prepare<[], LaneRow>("SELECT * FROM lanes ORDER BY id").all()) {
      this.#lanes.set(lane.name, lane);
      this.#lastLaneId = lane.id;
    }
  }

  /** Call inside a transaction. Applying a change twice is harmless. */
  apply(changes: Iterable<PendingChange>): void {
    const touched = new Set<LaneRow>();
    for (const change of changes) {
      const lane = this.#lanes.get(change.id.lane) ?? this.#addLane(change.id.lane);
      touched.add(lane);
      const row = this.#sql.find.get(lane.id, change.id.offset, change.id.eventId) as FoundRow | undefined;
      if (change.kind === "park" && !row) this.#insert(lane, change);
      else if (change.kind === "update" && row) this.#update(lane, row, change.id, change.state);
      else if (change.kind === "remove" && row) this.#remove(lane, row, change.id);
    }
    for (const lane of touched) this.#sql.saveLane.run(lane);
  }

  /** Those that hold something. */
  lanes(): string[] {
    return [...this.#lanes.values()].filter((lane) => lane.events > 0).map((lane) => lane.name);
  }

  sizeOf(name: string): BacklogSize {
    const lane = this.#lanes.get(name);
    return lane?.events ? { events: lane.events, bytes: lane.bytes } : EMPTY;
  }

  holdsKey(lane: string, key: string): boolean {
    return this.#firstOfKey(this.#idOf(lane), key) !== undefined;
  }

  /** Only rows that are first of their key. No other call may be made until the iteration ends. */
  byDueTime(lane: string): Iterable<ParkedRow> {
    return this.#rows(this.#sql.byDueTime, lane);
  }

  byAge(lane: string): Iterable<ParkedRow> {
    return this.#rows(this.#sql.byAge, lane);
  }

  withVerdict(lane: string): Iterable<ParkedRow> {
    return this.#rows(this.#sql.withVerdict, lane);
  }

  load({ lane, offset, eventId }: DeliveryId): { delivery: Delivery; wasUpdated: boolean } | undefined {
    const row = this.#sql.load.get(this.#idOf(lane), offset, eventId) as LoadedRow | undefined;
    if (!row) return undefined;
    const delivery = decodeParked({ key: null, value: row.body, headers: { hooktender: row.envelope } });
    const state = row.state === null ? delivery.state : (JSON.parse(row.state) as RetryState);
    delivery.state = { ...state, dueAt: row.dueAt };
    return { delivery, wasUpdated: row.state !== null };
  }

  /** Brings forward every retry that was scheduled before `time` for after it. */
  makeDue(lane: string, time: number): void {
    this.#sql.makeDue.run(this.#idOf(lane), time, time);
  }

  releaseKeys(lane: string): void {
    this.#sql.releaseKeys.run(this.#idOf(lane));
  }

  #insert(lane: LaneRow, { id, delivery, record }: PendingChange & { kind: "park" }): void {
    const { state, orderingKey = null } = delivery;
    const first = orderingKey === null ? undefined : this.#firstOfKey(lane.id, orderingKey);
    const isFirst = !first || first.offset > id.offset;
    if (first && isFirst) this.#sql.setReady.run(0, lane.id, first.offset, first.eventId);
    const bytes = state.verdict ? 0 : parkedBytes(record);
    const payload = this.#sql.insertPayload.run(record.headers?.hooktender, record.value).lastInsertRowid;
    const readyAt = isFirst && !state.verdict ? state.dueAt : null;
    const schedule = [acceptedAt(delivery), state.scheduledAt, state.dueAt, readyAt, state.verdict ? 1 : 0];
    this.#sql.insert.run(lane.id, id.offset, id.eventId, payload, bytes, orderingKey, ...schedule);
    lane.events++;
    lane.bytes += bytes;
  }

  #update(lane: LaneRow, row: FoundRow, id: DeliveryId, state: RetryState): void {
    const isFirst = row.orderingKey === null || this.#firstOfKey(lane.id, row.orderingKey)?.offset === id.offset;
    const bytes = state.verdict ? 0 : row.bytes;
    const schedule = [
      state.scheduledAt,
      state.dueAt,
      isFirst && !state.verdict ? state.dueAt : null,
      state.verdict ? 1 : 0,
    ];
    this.#sql.update.run(JSON.stringify(state), ...schedule, bytes, lane.id, id.offset, id.eventId);
    lane.bytes += bytes - row.bytes;
  }

  #remove(lane: LaneRow, row: FoundRow, id: DeliveryId): void {
    this.#sql.delete.run(lane.id, id.offset, id.eventId);
    this.#sql.deletePayload.run(row.id);
    lane.events--;
    lane.bytes -= row.bytes;
    const next = row.orderingKey === null ? undefined : this.#firstOfKey(lane.id, row.orderingKey);
    if (next) this.#sql.setReady.run(1, lane.id, next.offset, next.eventId);
  }

  #firstOfKey(laneId: number, key: string): Omit<ParkedRow, "time"> | undefined {
    return this.#sql.firstOfKey.get(laneId, key) as ParkedRow | undefined;
  }

  #rows(statement: Statement, name: string): Iterable<ParkedRow> {
    const lane = this.#lanes.get(name);
    return lane?.events ? (statement.iterate(lane.id) as Iterable<ParkedRow>) : [];
  }

  #idOf(name: string): number {
    return this.#lanes.get(name)?.id ?? 0;
  }

  #addLane(name: string): LaneRow {
    const lane = { id: ++this.#lastLaneId, name, events: 0, bytes: 0 };
    this.#lanes.set(name, lane);
    return lane;
  }
}
