import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Lease } from "../../../src/log/kafka/group/lease.ts";

let lease = null;
let lapsed = null;
beforeEach(() => {
  vi.useFakeTimers();
  lapsed = vi.fn();
  lease = new Lease({ sessionMs: 10_000, rebalanceMs: 30_000 }, lapsed);
  lease.sawStableGroup(performance.now());
});
afterEach(() => vi.useRealTimers());

test("counts from when the heartbeat was sent, and ends a margin before the session", () => {
  const sentAt = performance.now();
  vi.advanceTimersByTime(5000);
  lease.renew(sentAt);
  vi.advanceTimersByTime(3999);
  expect([lease.held, lapsed.mock.calls.length]).toEqual([true, 0]);
  vi.advanceTimersByTime(1);
  expect([lease.held, lapsed.mock.calls.length]).toEqual([false, 1]);
});

test("ends before the coordinator would remove a member that heartbeats but never rejoins", () => {
  for (let second = 0; second < 29; second++) {
    lease.renew(performance.now());
    expect(lease.held).toBe(true);
    vi.advanceTimersByTime(1000);
  }
  lease.renew(performance.now());
  expect(lease.held).toBe(false);
  expect(lapsed).toHaveBeenCalledOnce();
});
