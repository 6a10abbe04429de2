import { Failure } from "./failure.ts";

const MAX_TIMER_MS = 2 ** 31 - 1;

/** One timer over the steps of an attempt, which run one after another. Far cheaper than an AbortSignal. */
export class Deadline {
  readonly #timeoutMs: number;
  readonly #timer: NodeJS.Timeout;
  #expired = false;
  #interrupt: (() => void) | undefined;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#timer = setTimeout(() => this.#expire(), Math.min(timeoutMs, MAX_TIMER_MS));
  }

  /** Rejects at the deadline with a timeout that says what it was `doing`. The caller cleans up after the step. */
  step<T>(doing: string, start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = () => reject(new Failure("timeout", `Timed out after ${this.#timeoutMs} ms while ${doing}`));
      if (this.#expired) this.#interrupt();
      else start(resolve, reject);
    });
  }

  clear(): void {
    clearTimeout(this.#timer);
  }

  /** Timers run before sockets are read, so after a stall an answer that came in time may still be waiting. */
  #expire(): void {
    this.#expired = true;
    setImmediate(() => this.#interrupt?.());
  }
}

/** To a hundredth of a millisecond, from a `performance.now()` reading. */
export function elapsedMs(since: number): number {
  return Math.round((performance.now() - since) * 100) / 100;
}
