import {
  acceptedAt,
  type Delivery,
  idOf,
  type PendingChange,
  parkChange,
  parkedBytes,
} from "../../log/records/pending.ts";
import type { ParkedRow, ParkedStore } from "../cache/parked-store.ts";
import { releaseOffset, type Task, taskOf } from "./task.ts";

const DUE_ROWS_PER_QUERY = 256;

/** Resolves once the change is in the pending topic and the store, with false if it was too large for the topic. */
export type WritePending = (change: PendingChange) => Promise<boolean>;

/** One lane's parked deliveries. They live on disk; this holds only which are in use and hints that save queries. */
export class Backlog {
  readonly #lane: string;
  readonly #store: ParkedStore;
  readonly #write: WritePending;
  /** Rows that are running, or whose new state is on its way to the store. */
  readonly #taken = new Set<string>();
  readonly #keysBeingParked = new Map<string, number>();
  /** Deliveries that the topic refused. Their offsets stay uncommitted until they end. */
  readonly #unwritten = new Map<string, () => void>();
  #bytesBeingParked = 0;
  #writes = 0;
  #due: ParkedRow[] = [];
  // Lower bounds: the store is not asked before these times.
  #nextDueAt = 0;
  #oldestAcceptedAt = 0;
  #mayHoldVerdicts = true;

  constructor(lane: string, store: ParkedStore, write: WritePending) {
    this.#lane = lane;
    this.#store = store;
    this.#write = write;
  }

  get events(): number {
    return this.#store.sizeOf(this.#lane).events;
  }

  get writing(): boolean {
    return this.#writes > 0;
  }

  get nextDueAt(): number {
    return this.#nextDueAt;
  }

  get oldestAcceptedAt(): number {
    return this.#oldestAcceptedAt;
  }

  get mayHoldVerdicts(): boolean {
    return this.#mayHoldVerdicts;
  }

  holdsKey(key: string): boolean {
    return this.#keysBeingParked.has(key) || (this.events > 0 && this.#store.holdsKey(this.#lane, key));
  }

  /** Call after rows were changed in the store by anything but this object. */
  forgetHints(): void {
    this.#due = [];
    this.#nextDueAt = 0;
    this.#oldestAcceptedAt = 0;
    this.#mayHoldVerdicts = true;
  }

  /** Past `maxBytes` a waiting task is given the verdict BacklogFull. It is parked all the same, to keep its key's order. */
  async park(task: Task, maxBytes: number): Promise<void> {
    let change = parkChange(task);
    let bytes = task.state.verdict ? 0 : parkedBytes(change.record);
    if (
      bytes > 0 &&
      !task.running &&
      this.#store.sizeOf(this.#lane).bytes + this.#bytesBeingParked + bytes > maxBytes
    ) {
      task.state = { ...task.state, verdict: "BacklogFull" };
      change = parkChange(task);
      bytes = 0;
    }
    task.storedState = task.state;
    if (task.running) this.#taken.add(nameOf(change.id));
    const { release } = task;
    task.release = undefined;
    this.#countParking(task.orderingKey, 1, bytes);
    const durable = await this.#persist(change);
    this.#countParking(task.orderingKey, -1, -bytes);
    if (durable) release?.();
    else if (release) this.#unwritten.set(nameOf(change.id), release);
    this.#lowerHints(change.delivery);
  }

  /** Returns a taken task to the backlog, with the state it has now. */
  async putBack(task: Task): Promise<void> {
    const id = idOf(task);
    if (task.state !== task.storedState) await this.#persist({ kind: "update", id, state: task.state });
    this.#taken.delete(nameOf(id));
    this.#lowerHints(task);
  }

  async remove(task: Task): Promise<void> {
    const id = idOf(task);
    await this.#persist({ kind: "remove", id, wasUpdated: task.wasUpdated });
    this.#taken.delete(nameOf(id));
    task.release = this.#unwritten.get(nameOf(id));
    this.#unwritten.delete(nameOf(id));
    releaseOffset(task);
    if (task.orderingKey !== undefined) this.#nextDueAt = 0;
  }

  hasDue(now: number): boolean {
    if (this.#due.length > 0) return true;
    if (now < this.#nextDueAt) return false;
    this.#nextDueAt = Number.POSITIVE_INFINITY;
    for (const row of this.#store.byDueTime(this.#lane)) {
      if (this.#taken.has(nameOf(row))) continue;
      if (row.time > now || this.#due.length === DUE_ROWS_PER_QUERY) {
        this.#nextDueAt = row.time;
        break;
      }
      this.#due.push(row);
    }
    return this.#due.reverse().length > 0;
  }

  takeDue(now: number): Task | undefined {
    while (this.hasDue(now)) {
      const row = this.#due.pop();
      const task = row && this.#load(row, now);
      if (task && !task.state.verdict) return this.#take(task);
    }
    return undefined;
  }

  /** The oldest delivery that has no verdict yet, if `isOver` says that it has waited too long. */
  takeOldest(now: number, isOver: (task: Task) => boolean): Task | undefined {
    const row = this.#firstFree(this.#store.byAge(this.#lane));
    this.#oldestAcceptedAt = row?.time ?? Number.POSITIVE_INFINITY;
    const task = row && this.#load(row, now);
    return task && isOver(task) ? this.#take(task) : undefined;
  }

  takeWithVerdict(now: number): Task | undefined {
    const row = this.#mayHoldVerdicts ? this.#firstFree(this.#store.withVerdict(this.#lane)) : undefined;
    this.#mayHoldVerdicts = row !== undefined;
    const task = row && this.#load(row, now);
    return task && this.#take(task);
  }

  #firstFree(rows: Iterable<ParkedRow>): ParkedRow | undefined {
    for (const row of rows) if (!this.#taken.has(nameOf(row))) return row;
    return undefined;
  }

  #load(row: ParkedRow, now: number): Task | undefined {
    const stored = this.#taken.has(nameOf(row)) ? undefined : this.#store.load({ lane: this.#lane, ...row });
    if (!stored) return undefined;
    const task = taskOf(stored.delivery, now);
    task.storedState = task.state;
    task.wasUpdated = stored.wasUpdated;
    return task;
  }

  #take(task: Task): Task {
    this.#taken.add(nameOf(idOf(task)));
    return task;
  }

  async #persist(change: PendingChange): Promise<boolean> {
    this.#writes++;
    const durable = await this.#write(change);
    this.#writes--;
    return durable;
  }

  #countParking(key: string | undefined, step: number, bytes: number): void {
    this.#bytesBeingParked += bytes;
    if (key === undefined) return;
    const count = (this.#keysBeingParked.get(key) ?? 0) + step;
    if (count === 0) this.#keysBeingParked.delete(key);
    else this.#keysBeingParked.set(key, count);
  }

  #lowerHints(delivery: Delivery): void {
    const { state } = delivery;
    this.#nextDueAt = Math.min(this.#nextDueAt, state.dueAt);
    this.#oldestAcceptedAt = Math.min(this.#oldestAcceptedAt, acceptedAt(delivery));
    if (state.verdict) this.#mayHoldVerdicts = true;
  }
}

function nameOf({ offset, eventId }: { offset: number; eventId: string }): string {
  return `${offset}/${eventId}`;
}
