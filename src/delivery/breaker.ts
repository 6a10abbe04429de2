import { EventEmitter } from "node:events";
import CircuitBreaker from "opossum";
import { Counter, Gauge, type Registry } from "prom-client";
import type { AttemptReport } from "../log/records/attempts.ts";
import type { BreakerState } from "../log/records/report.ts";
import type { AttemptResult, Breaker, BreakerOptions, CreateBreaker } from "./port.ts";

const BUCKET_MS = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;
const STATE_VALUES = { closed: 0, halfOpen: 1, open: 2 };
const FAILURE = new Error("The attempt failed");

/** Shared, because roles in one process may share a registry. */
const factories = new WeakMap<Registry, CreateBreaker>();

export function createBreakers(registry: Registry): CreateBreaker {
  let create = factories.get(registry);
  if (!create) {
    const breakers = new Set<TargetBreaker>();
    const clock = new BucketClock();
    registerMetrics(registry, breakers);
    create = (options) => {
      const breaker: TargetBreaker = new TargetBreaker(options, clock, () => breakers.delete(breaker));
      breakers.add(breaker);
      return breaker;
    };
    factories.set(registry, create);
  }
  return create;
}

function countsAsFailure({ statusCode }: AttemptReport): boolean {
  return statusCode === undefined || statusCode >= 500 || statusCode === 408 || statusCode === 429;
}

/** One timer for all windows, where opossum would start one each. It runs only while there is a window. */
class BucketClock extends EventEmitter {
  #timer: NodeJS.Timeout | undefined;

  wind(): void {
    this.setMaxListeners(0);
    this.#timer ??= setInterval(() => {
      if (this.emit("rotate")) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    }, BUCKET_MS).unref();
  }
}

/**
 * Opossum keeps the window and the state. It is given each outcome rather than each call: it would count a slow call
 * and its failure in different buckets, and let an answer from before it opened decide in place of the probe.
 */
class TargetBreaker implements Breaker {
  state: BreakerState = "closed";
  probeAt: number | undefined;
  readonly calls = { success: 0, failure: 0 };
  timesOpened = 0;
  readonly labels: { namespace: string; subscription: string };
  readonly #options: BreakerOptions;
  readonly #clock: BucketClock;
  readonly #onDispose: () => void;
  readonly #buckets: number;
  /** Made by the first outcome, and dropped on closing or when its window is empty. */
  #circuit: CircuitBreaker<[boolean], void> | undefined;
  /** Moves on with the state. An attempt from an earlier epoch decides nothing. */
  #epoch = 0;
  #probing = false;
  #failuresInARow = 0;
  #idleBuckets = 0;
  #disposed = false;

  constructor(options: BreakerOptions, clock: BucketClock, onDispose: () => void) {
    this.labels = { namespace: options.subscription.namespace, subscription: options.subscription.name };
    this.#options = options;
    this.#clock = clock;
    this.#onDispose = onDispose;
    this.#buckets = Math.min(60, Math.max(10, Math.ceil((3 * options.timeoutMs) / BUCKET_MS)));
  }

  admits(): boolean {
    return this.state === "closed" || (this.state === "halfOpen" && !this.#probing);
  }

  async run(attempt: () => Promise<AttemptResult>): Promise<AttemptResult> {
    const epoch = this.#epoch;
    if (this.state === "halfOpen") this.#probing = true;
    let failed = true;
    try {
      const result = await attempt();
      failed = countsAsFailure(result.report);
      return result;
    } finally {
      this.calls[failed ? "failure" : "success"]++;
      if (epoch === this.#epoch && this.state !== "open" && !this.#disposed) await this.#count(failed);
    }
  }

  dispose(): void {
    this.#disposed = true;
    this.#dropCircuit();
    this.#onDispose();
  }

  #count(failed: boolean): Promise<void> {
    this.#circuit ??= this.#createCircuit();
    const circuit = this.#circuit;
    this.#idleBuckets = 0;
    this.#failuresInARow = failed ? this.#failuresInARow + 1 : 0;
    // Sparse traffic never reaches the volume threshold within one window.
    const tooManyInARow = failed && this.#failuresInARow >= this.#options.policy.volumeThreshold;
    return circuit.fire(failed).catch(() => {
      if (tooManyInARow && circuit === this.#circuit && this.state === "closed") circuit.open();
    });
  }

  #createCircuit(): CircuitBreaker<[boolean], void> {
    const { policy } = this.#options;
    const circuit = new CircuitBreaker((failed: boolean) => (failed ? Promise.reject(FAILURE) : Promise.resolve()), {
      name: this.labels.subscription,
      errorThresholdPercentage: policy.errorThresholdPercentage,
      volumeThreshold: policy.volumeThreshold,
      resetTimeout: Math.min(policy.resetTimeoutMs, MAX_TIMER_MS),
      rollingCountBuckets: this.#buckets,
      rollingCountTimeout: this.#buckets * BUCKET_MS,
      rotateBucketController: this.#clock,
      timeout: false,
      // Either of these makes opossum sort every latency in the window, over and over.
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    });
    circuit.on("open", () => this.#enter("open"));
    circuit.on("halfOpen", () => this.#enter("halfOpen"));
    // Opossum keeps its window on closing, so that one more failure would open it again.
    circuit.on("close", () => this.#close());
    this.#clock.on("rotate", this.#dropIfIdle).wind();
    return circuit;
  }

  #close(): void {
    this.#dropCircuit();
    this.#failuresInARow = 0;
    this.#enter("closed");
  }

  readonly #dropIfIdle = (): void => {
    if (this.state === "closed" && ++this.#idleBuckets > this.#buckets) this.#dropCircuit();
  };

  #dropCircuit(): void {
    const circuit = this.#circuit;
    if (!circuit) return;
    this.#circuit = undefined;
    this.#clock.off("rotate", this.#dropIfIdle);
    circuit.shutdown();
  }

  #enter(state: BreakerState): void {
    this.#epoch++;
    this.#probing = false;
    this.probeAt = state === "open" ? Date.now() + this.#options.policy.resetTimeoutMs : undefined;
    if (state === this.state) return;
    this.state = state;
    if (state === "open") this.timesOpened++;
    this.#options.onChange(state);
  }
}

/** Read from the breakers at each scrape, so that a call costs nothing and a disposed breaker leaves no series. */
function registerMetrics(registry: Registry, breakers: Set<TargetBreaker>): void {
  const labelNames = ["namespace", "subscription"];
  new Gauge({
    name: "hooktender_breaker_state",
    help: "State of a subscription's circuit breaker: 0 closed, 1 half-open, 2 open",
    labelNames,
    registers: [registry],
    collect() {
      this.reset();
      // Where ingest and a dispatcher each have one for a subscription, the worse state is set last.
      const worstLast = [...breakers].sort((a, b) => STATE_VALUES[a.state] - STATE_VALUES[b.state]);
      for (const { labels, state } of worstLast) this.set(labels, STATE_VALUES[state]);
    },
  });
  new Counter({
    name: "hooktender_breaker_calls_total",
    help: "Attempts made through a circuit breaker, by how it counted them",
    labelNames: [...labelNames, "result"],
    registers: [registry],
    collect() {
      this.reset();
      for (const { labels, calls } of breakers) {
        for (const [result, count] of Object.entries(calls)) this.inc({ ...labels, result }, count);
      }
    },
  });
  new Counter({
    name: "hooktender_breaker_opens_total",
    help: "Times that a circuit breaker opened",
    labelNames,
    registers: [registry],
    collect() {
      this.reset();
      for (const { labels, timesOpened } of breakers) this.inc(labels, timesOpened);
    },
  });
}
