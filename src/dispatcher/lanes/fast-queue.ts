import { Line } from "./line.ts";
import type { Task } from "./task.ts";

/**
 * One lane's deliveries that exist only in the events topic and in memory, and so hold back the offset.
 * The tasks of an ordering key are all here or all in the backlog, never split between the two.
 */
export class FastQueue {
  /** In offset order, running or not. */
  readonly #all = new Line<Task>();
  readonly #startable = new Line<Task>();
  readonly #byKey = new Map<string, Task[]>();

  get size(): number {
    return this.#all.size;
  }

  get startable(): number {
    return this.#startable.size;
  }

  oldest(): Task | undefined {
    return this.#all.first;
  }

  /** Those read up to that time. One that has left by the time it is reached is passed over. */
  *readBy(time: number): Iterable<Task> {
    for (const task of this.#all.leading(({ readAt }) => readAt <= time)) if (task.queuePlace) yield task;
  }

  add(task: Task): void {
    task.queuePlace = this.#all.join(task);
    if (task.orderingKey !== undefined) {
      const ahead = this.#byKey.get(task.orderingKey);
      if (ahead) {
        ahead.push(task);
        return;
      }
      this.#byKey.set(task.orderingKey, [task]);
    }
    task.startPlace = this.#startable.join(task);
  }

  /** The task stays in the queue, holding its key, until `finish` or `evict`. */
  start(): Task | undefined {
    const task = this.#startable.first;
    this.#startable.leave(task?.startPlace);
    return task;
  }

  finish(task: Task): void {
    this.#remove(task);
    if (task.orderingKey === undefined) return;
    const sameKey = this.#byKey.get(task.orderingKey) ?? [];
    sameKey.shift();
    if (sameKey[0]) sameKey[0].startPlace = this.#startable.join(sameKey[0]);
    else this.#byKey.delete(task.orderingKey);
  }

  /** Removes the task with all others of its key, and returns them in order. */
  evict(task: Task): Task[] {
    let evicted = [task];
    if (task.orderingKey !== undefined) {
      evicted = this.#byKey.get(task.orderingKey) ?? evicted;
      this.#byKey.delete(task.orderingKey);
    }
    for (const each of evicted) this.#remove(each);
    return evicted;
  }

  #remove(task: Task): void {
    this.#all.leave(task.queuePlace);
    this.#startable.leave(task.startPlace);
    task.queuePlace = undefined;
  }
}
