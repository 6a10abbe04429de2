import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { AttemptReport } from "../log/records/attempts.ts";
import type { Recipient } from "../log/records/event.ts";
import type { ConnectionCounts } from "./pool.ts";

const BUCKETS_SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 15];
const LABEL_NAMES = ["namespace", "subscription"];
const STATUS_CLASSES = ["other", "1xx", "2xx", "3xx", "4xx", "5xx"];

/** One subscription's figures, as plain numbers that are read at each scrape. */
export interface Series {
  labels: { namespace: string; subscription: string };
  attemptsByResult: Map<string, number>;
  connections: ConnectionCounts;
  /** An attempt that ends after its subscription was deleted must not bring the series back. */
  dropped: boolean;
}

const byRegistry = new WeakMap<Registry, AttemptMetrics>();

export class AttemptMetrics {
  readonly #series = new Map<string, Series>();
  readonly #duration: Histogram;
  readonly #setup: Histogram;

  /** Shared, because roles in one process may share a registry. */
  static of(registry: Registry): AttemptMetrics {
    const metrics = byRegistry.get(registry) ?? new AttemptMetrics(registry);
    byRegistry.set(registry, metrics);
    return metrics;
  }

  private constructor(registry: Registry) {
    const series = this.#series;
    const registers = [registry];
    new Counter({
      name: "hooktender_attempts_total",
      help: "Requests to targets, by status class or kind of error",
      labelNames: [...LABEL_NAMES, "result"],
      registers,
      collect() {
        this.reset();
        for (const { labels, attemptsByResult } of series.values()) {
          for (const [result, count] of attemptsByResult) this.inc({ ...labels, result }, count);
        }
      },
    });
    new Gauge({
      name: "hooktender_target_connections",
      help: "Open connections to a subscription's target, active or idle",
      labelNames: [...LABEL_NAMES, "state"],
      registers,
      collect() {
        this.reset();
        for (const { labels, connections } of series.values()) {
          this.set({ ...labels, state: "active" }, connections.active);
          this.set({ ...labels, state: "idle" }, connections.idle);
        }
      },
    });
    new Counter({
      name: "hooktender_target_connections_opened_total",
      help: "Connections opened to a subscription's target",
      labelNames: LABEL_NAMES,
      registers,
      collect() {
        this.reset();
        for (const { labels, connections } of series.values()) this.inc(labels, connections.opened);
      },
    });
    this.#duration = new Histogram({
      name: "hooktender_attempt_duration_seconds",
      help: "Time of one attempt, from DNS to the last byte",
      labelNames: LABEL_NAMES,
      buckets: BUCKETS_SECONDS,
      registers,
    });
    this.#setup = new Histogram({
      name: "hooktender_connection_setup_seconds",
      help: "Time of each phase of opening a connection to a target: dns, connect, tls",
      labelNames: ["phase"],
      buckets: BUCKETS_SECONDS,
      registers,
    });
  }

  seriesOf({ uid, namespace, name }: Recipient): Series {
    const series = this.#series.get(uid) ?? {
      labels: { namespace, subscription: name },
      attemptsByResult: new Map(),
      connections: { active: 0, idle: 0, opened: 0 },
      dropped: false,
    };
    this.#series.set(uid, series);
    return series;
  }

  record(series: Series, { statusCode = 0, error, durationMs, timings }: AttemptReport): void {
    if (series.dropped) return;
    const result = error?.kind ?? STATUS_CLASSES[Math.floor(statusCode / 100)] ?? "other";
    series.attemptsByResult.set(result, (series.attemptsByResult.get(result) ?? 0) + 1);
    this.#duration.observe(series.labels, durationMs / 1000);
    if (timings.dnsMs !== undefined) this.#setup.observe({ phase: "dns" }, timings.dnsMs / 1000);
    if (timings.connectMs !== undefined) this.#setup.observe({ phase: "connect" }, timings.connectMs / 1000);
    if (timings.tlsMs !== undefined) this.#setup.observe({ phase: "tls" }, timings.tlsMs / 1000);
  }

  drop(uid: string): void {
    const series = this.#series.get(uid);
    if (!series) return;
    series.dropped = true;
    this.#series.delete(uid);
    this.#duration.remove(series.labels);
  }
}
