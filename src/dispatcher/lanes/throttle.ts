import type { AttemptResult, Breaker, CreateBreaker } from "../../delivery/port.ts";
import type { Wait } from "../../log/records/attempts.ts";
import type { BreakerState } from "../../log/records/report.ts";
import type { SubscriptionRoute } from "../../routes/route.ts";

/** Timers fire late, so this much unused time may be made up; otherwise a high rate could never be reached. */
const RATE_SLACK_MS = 20;

export interface ThrottleOptions {
  createBreaker: CreateBreaker;
  /** Tells a replay's lane from the subscription's in the breaker's metrics. */
  nameSuffix: string;
  onBreakerChange(state: BreakerState): void;
}

/** What protects one target: the breaker, the concurrency cap and the rate limit. */
export class Throttle {
  readonly #options: ThrottleOptions;
  #breaker: Breaker | undefined;
  #inFlight = 0;
  #nextStartAt = 0;

  constructor(options: ThrottleOptions) {
    this.#options = options;
  }

  get inFlight(): number {
    return this.#inFlight;
  }

  get breakerState(): BreakerState {
    return this.#breaker?.state ?? "closed";
  }

  obstacle(route: SubscriptionRoute, now: number): Wait | undefined {
    if (this.#breaker && !this.#breaker.admits()) return { reason: "CircuitOpen", until: this.#breaker.probeAt };
    if (this.#inFlight >= route.maxConcurrency) return { reason: "Concurrency" };
    if (route.ratePerSecond && now < this.#nextStartAt)
      return { reason: "RateLimit", until: Math.ceil(this.#nextStartAt) };
    return undefined;
  }

  async run(route: SubscriptionRoute, now: number, attempt: () => Promise<AttemptResult>): Promise<AttemptResult> {
    if (route.ratePerSecond) {
      const idle = now - this.#nextStartAt > RATE_SLACK_MS;
      this.#nextStartAt = (idle ? now : this.#nextStartAt) + 1000 / route.ratePerSecond;
    }
    this.#breaker ??= this.#options.createBreaker({
      subscription: { namespace: route.namespace, name: route.name + this.#options.nameSuffix },
      policy: route.circuitBreaker,
      timeoutMs: route.timeoutMs,
      onChange: this.#options.onBreakerChange,
    });
    this.#inFlight++;
    const result = await this.#breaker.run(attempt);
    this.#inFlight--;
    return result;
  }

  /** What was learnt about the old target says nothing of a new one, or of one that someone says is mended. */
  reroute(before: SubscriptionRoute, after: SubscriptionRoute): void {
    if (before.ratePerSecond !== after.ratePerSecond) this.#nextStartAt = 0;
    const facts = ({ target, circuitBreaker, timeoutMs, retryNowAt }: SubscriptionRoute): string =>
      JSON.stringify([target, circuitBreaker, timeoutMs, retryNowAt]);
    if (facts(before) === facts(after)) return;
    const wasClosed = this.breakerState === "closed";
    this.dispose();
    if (!wasClosed) this.#options.onBreakerChange("closed");
  }

  dispose(): void {
    this.#breaker?.dispose();
    this.#breaker = undefined;
  }
}
