import type { Delivery, RetryState } from "../../log/records/pending.ts";
import type { Place } from "./line.ts";

/** A delivery while it is in memory. */
export interface Task extends Delivery {
  /** When it was read from the events topic or the backlog. */
  readAt: number;
  /** An attempt, or the recording of its end, is under way. */
  running: boolean;
  /** The state last sent to the pending topic. Absent until it is parked. */
  storedState?: RetryState;
  /** It has a state record as well as a payload record. */
  wasUpdated: boolean;
  /** Lets the committed offset pass it. Absent once that has been done. */
  release?: () => void;
  /** The fast queue's own, among all its tasks and among those that can start. */
  queuePlace?: Place<Task>;
  startPlace?: Place<Task>;
}

export function taskOf(delivery: Delivery, now: number, release?: () => void): Task {
  const { offset, recipient, event, body, config, replay, orderingKey, state } = delivery;
  return {
    offset,
    recipient,
    event,
    body,
    config,
    replay,
    orderingKey,
    state,
    readAt: now,
    running: false,
    storedState: undefined,
    wasUpdated: false,
    release,
    queuePlace: undefined,
    startPlace: undefined,
  };
}

export function releaseOffset(task: Task): void {
  task.release?.();
  task.release = undefined;
}

/** A task's rough size in memory. */
export function weightOf(task: Task): number {
  return task.body.length + 2048;
}
