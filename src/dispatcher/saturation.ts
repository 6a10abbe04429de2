import { performance } from "node:perf_hooks";

const SAMPLE_MS = 200;
const SATURATED = 0.7;

/** Returns a cheap check of whether the event loop has lately had no time to spare. */
export function watchSaturation(): () => boolean {
  let sample = performance.eventLoopUtilization();
  let sampledAt = performance.now();
  let saturated = false;
  return () => {
    const now = performance.now();
    if (now - sampledAt >= SAMPLE_MS) {
      const next = performance.eventLoopUtilization();
      saturated = performance.eventLoopUtilization(next, sample).utilization > SATURATED;
      sample = next;
      sampledAt = now;
    }
    return saturated;
  };
}
