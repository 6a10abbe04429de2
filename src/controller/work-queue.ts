import { backoffMs } from "../runtime/retry.ts";

const MAX_BACKOFF_MS = 10_000;

export interface WorkQueueOptions {
  concurrency: number;
  /** Stops the queue; work that has begun runs to its end. */
  signal: AbortSignal;
  work(key: string): Promise<void>;
  /** The key is tried again after a backoff. */
  onFailure(key: string, error: unknown, failures: number): void;
  onIdle?(): void;
}

/** Keys, not objects: duplicates merge, one key never runs twice at once, and a key added while it runs runs again. */
export class WorkQueue {
  readonly #options: WorkQueueOptions;
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #touched = new Set<string>();
  readonly #delayed = new Map<string, { at: number; timer: NodeJS.Timeout }>();
  readonly #failures = new Map<string, number>();
  #scheduled = false;

  constructor(options: WorkQueueOptions) {
    this.#options = options;
    options.signal.addEventListener(
      "abort",
      () => {
        for (const { timer } of this.#delayed.values()) clearTimeout(timer);
      },
      { once: true },
    );
  }

  /** The keys that wait, run or are to be tried again. */
  get depth(): number {
    return this.#waiting.size + this.#running.size + this.#failures.size;
  }

  add(key: string): void {
    (this.#running.has(key) ? this.#touched : this.#waiting).add(key);
    this.#schedule();
  }

  /** Of several delays for one key, the one that ends first counts. */
  addAfter(key: string, delayMs: number): void {
    const at = performance.now() + delayMs;
    const earlier = this.#delayed.get(key);
    if (this.#options.signal.aborted || (earlier && earlier.at <= at)) return;
    clearTimeout(earlier?.timer);
    const due = (): void => {
      this.#delayed.delete(key);
      this.add(key);
    };
    this.#delayed.set(key, { at, timer: setTimeout(due, Math.min(Math.max(delayMs, 0), 2 ** 31 - 1)) });
  }

  /** Resolves when the work that has begun has ended. */
  async finish(): Promise<void> {
    await Promise.all(this.#running.values());
  }

  // A turn of the event loop between batches, so that a long queue starves neither the Lease nor the probes.
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      if (this.#options.signal.aborted) return;
      for (const key of this.#waiting) {
        if (this.#running.size >= this.#options.concurrency) break;
        this.#waiting.delete(key);
        this.#running.set(key, Promise.resolve(key).then(this.#run));
      }
      if (this.depth === 0) this.#options.onIdle?.();
    });
  }

  readonly #run = async (key: string): Promise<void> => {
    try {
      await this.#options.work(key);
      this.#failures.delete(key);
    } catch (error) {
      const failures = (this.#failures.get(key) ?? 0) + 1;
      this.#failures.set(key, failures);
      this.addAfter(key, backoffMs(failures, 100, MAX_BACKOFF_MS));
      if (!this.#options.signal.aborted) this.#options.onFailure(key, error, failures);
    }
    this.#running.delete(key);
    if (this.#touched.delete(key)) this.#waiting.add(key);
    this.#schedule();
  };
}
