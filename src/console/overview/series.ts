import type { SubscriptionOverview } from "../../api/schemas.ts";

export interface Traffic {
  succeeded: number;
  failed: number;
  totalMs: number;
  maxMs: number;
}

export interface Bucket extends Traffic {
  /** Unix milliseconds. */
  start: number;
}

export interface Period {
  end: number;
  minutes: number;
}

const MINUTE_MS = 60_000;

/** The subscriptions' attempts, added up in `count` equal stretches of the period. Quiet stretches are there too. */
export function bucketsOf(subscriptions: SubscriptionOverview[], { end, minutes }: Period, count = minutes): Bucket[] {
  const points = subscriptions.flatMap(({ series = [] }) => series);
  // The server's clock may be ahead of the browser's.
  const last = points.reduce((at, { minute }) => Math.max(at, Date.parse(minute)), end - (end % MINUTE_MS));
  const first = last - (minutes - 1) * MINUTE_MS;
  const widthMs = (minutes * MINUTE_MS) / count;
  const buckets = Array.from({ length: count }, (_, index) => ({ ...totalOf([]), start: first + index * widthMs }));
  for (const { minute, succeeded, failed, meanLatencyMs, maxLatencyMs: maxMs } of points) {
    const bucket = buckets[Math.floor((Date.parse(minute) - first) / widthMs)];
    const totalMs = meanLatencyMs * (succeeded + failed);
    if (bucket) Object.assign(bucket, totalOf([bucket, { succeeded, failed, totalMs, maxMs }]));
  }
  return buckets;
}

export function totalOf(parts: Traffic[]): Traffic {
  const total = { succeeded: 0, failed: 0, totalMs: 0, maxMs: 0 };
  for (const part of parts) {
    total.succeeded += part.succeeded;
    total.failed += part.failed;
    total.totalMs += part.totalMs;
    total.maxMs = Math.max(total.maxMs, part.maxMs);
  }
  return total;
}

export function attemptsOf({ succeeded, failed }: Traffic): number {
  return succeeded + failed;
}
