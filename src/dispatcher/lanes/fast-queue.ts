import type { Task } from "./task.ts";

/**
 * One lane's deliveries that exist only in the events topic and in memory, and so hold back the offset.
 * The tasks of an ordering key are all here or all in the backlog, never split between the two.
 */
export class FastQueue {
  /** In offset order, running or not. */
  readonly #all = new Set<Task>();
  readonly #startable = new Set<Task>();
  readonly #byKey = new Map<string, Task[]>();

  get size(): number {
    return this.#all.size;
  }

  get startable(): number {
    return this.#startable.size;
  }

  oldest(): Task | undefined {
    return this.#all.values().next().value;
  }

  /** Safe to use while tasks are removed. */
  tasks(): Iterable<Task> {
    return this.#all;
  }

  add(task: Task): void {
    this.#all.add(task);
    if (task.orderingKey !== undefined) {
      const ahead = this.#byKey.get(task.orderingKey);
      if (ahead) {
        ahead.push(task);
        return;
      }
      this.#byKey.set(task.orderingKey, [task]);
    }
    this.#startable.add(task);
  }

  /** The task stays in the queue, holding its key, until `finish` or `evict`. */
  start(): Task | undefined {
    const task = this.#startable.values().next().value;
    if (task) this.#startable.delete(task);
    return task;
  }

  finish(task: Task): void {
    this.#all.delete(task);
    if (task.orderingKey === undefined) return;
    const sameKey = this.#byKey.get(task.orderingKey) ?? [];
    sameKey.shift();
    if (sameKey[0]) this.#startable.add(sameKey[0]);
    else this.#byKey.delete(task.orderingKey);
  }

  /** Removes the task with all others of its key, and returns them in order. */
  evict(task: Task): Task[] {
    let evicted = [task];
    if (task.orderingKey !== undefined) {
      evicted = this.#byKey.get(task.orderingKey) ?? evicted;
      this.#byKey.delete(task.orderingKey);
    }
    for (const each of evicted) {
      this.#all.delete(each);
      this.#startable.delete(each);
    }
    return evicted;
  }
}
