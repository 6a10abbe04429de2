import { type AttemptReport, type EntryProgress, entryUpdate, type Wait } from "../../log/records/attempts.ts";
import type { Backlog } from "./backlog.ts";
import type { FastQueue } from "./fast-queue.ts";
import type { LaneContext } from "./lane-context.ts";
import { releaseOffset, type Task } from "./task.ts";

const ENDING_RETRY_MS = 5000;

export interface OutcomesOptions {
  context: LaneContext;
  queue: FastQueue;
  backlog: Backlog;
  maxBacklogBytes(): number;
  /** Something reached the backlog, so the lane may have new work. */
  onParked(): void;
}

/** Writes down what becomes of one lane's deliveries, in the order that makes a crash at any point lose nothing. */
export class Outcomes {
  readonly #options: OutcomesOptions;
  #endingsResumeAt = 0;

  constructor(options: OutcomesOptions) {
    this.#options = options;
  }

  /** After a dead letter could not be written, no other is tried before this time. */
  get endingsResumeAt(): number {
    return this.#endingsResumeAt;
  }

  /** Moves a task to the backlog, with every other task of its key. */
  park(task: Task, wait: Wait | undefined, attempt?: AttemptReport): void {
    const { context, queue, backlog, maxBacklogBytes, onParked } = this.#options;
    const evicted = queue.evict(task);
    for (const each of evicted) {
      backlog.park(each, maxBacklogBytes()).then(onParked, context.fail);
      const reason: Wait | undefined = each === evicted[0] ? wait : { reason: "OrderingKey" };
      this.#journal(each, "pending", each.running ? undefined : reason, each === task ? attempt : undefined);
    }
  }

  async postpone(task: Task, wait: Wait | undefined, attempt?: AttemptReport): Promise<void> {
    task.running = false;
    if (!task.storedState) return this.park(task, wait, attempt);
    if (task.state !== task.storedState || attempt) this.#journal(task, "pending", wait, attempt);
    await this.#options.backlog.putBack(task);
  }

  /** The dead letter comes first, then the log entry, then the tombstone, which frees the ordering key. */
  async end(task: Task, attempt?: AttemptReport): Promise<void> {
    const { context, queue, backlog } = this.#options;
    const delivered = task.state.verdict === "Delivered";
    if ((!delivered || task.replay) && !(await this.#writeEnding(task))) {
      if (context.signal.aborted) return;
      return this.postpone(task, { reason: "DeadLetterUnavailable", until: this.#endingsResumeAt }, attempt);
    }
    this.#journal(task, delivered ? "delivered" : task.replay ? "failed" : "deadLettered", undefined, attempt);
    if (task.storedState) {
      await context.journal.flush();
      await backlog.remove(task);
    } else {
      queue.finish(task);
      releaseOffset(task);
    }
  }

  async #writeEnding(task: Task): Promise<boolean> {
    if (Date.now() < this.#endingsResumeAt) return false;
    const written = await this.#options.context.writeEnding(task);
    if (!written) this.#endingsResumeAt = Date.now() + ENDING_RETRY_MS;
    return written && !this.#options.context.signal.aborted;
  }

  #journal(task: Task, state: EntryProgress["state"], waiting: Wait | undefined, attempt?: AttemptReport): void {
    const { attempts, lastStatus, verdict } = task.state;
    const reason = verdict === "Delivered" ? undefined : verdict;
    const progress = { state, attemptCount: attempts, statusCode: lastStatus, reason, waiting, attempt };
    this.#options.context.journal.record(entryUpdate(task, progress));
  }
}
