const MAX_MARGIN_MS = 1000;

/**
 * How long the coordinator is certain to count us as a member. Times are of `performance.now()`, taken when a request
 * was sent: the coordinator's own timers started later than that, however long its answer took to be read.
 */
export class Lease {
  readonly #sessionMs: number;
  readonly #rebalanceMs: number;
  readonly #onLapse: () => void;
  #heardAt = Number.NEGATIVE_INFINITY;
  #stableAt = Number.NEGATIVE_INFINITY;
  #until = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;

  constructor(timeouts: { sessionMs: number; rebalanceMs: number }, onLapse: () => void) {
    this.#sessionMs = timeouts.sessionMs;
    this.#rebalanceMs = timeouts.rebalanceMs;
    this.#onLapse = onLapse;
  }

  get held(): boolean {
    return performance.now() < this.#until;
  }

  /** No rebalance had begun at `sentAt`. A member that fails to join one is removed, heartbeats or not. */
  sawStableGroup(sentAt: number): void {
    this.#stableAt = Math.max(this.#stableAt, sentAt);
  }

  renew(sentAt: number): void {
    this.#heardAt = Math.max(this.#heardAt, sentAt);
    const marginMs = Math.min(MAX_MARGIN_MS, this.#sessionMs / 10);
    this.#until = Math.min(this.#heardAt + this.#sessionMs, this.#stableAt + this.#rebalanceMs) - marginMs;
    if (!this.held) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#onLapse, this.#until - performance.now());
  }

  end(): void {
    clearTimeout(this.#timer);
    this.#stableAt = Number.NEGATIVE_INFINITY;
    this.#until = Number.NEGATIVE_INFINITY;
  }
}
