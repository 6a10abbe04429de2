import { afterEach, expect, it, vi } from "vitest";
import { Quota } from "../../../src/ingest/quota.ts";
import { SyncLane } from "../../../src/ingest/sync-lane.ts";
import { Turns } from "../../../src/ingest/turns.ts";
import { subscriptionRoute } from "../../support/routes.ts";

const closedBreaker = () => ({ admits: () => true, run: (attempt) => attempt() });

afterEach(() => vi.useRealTimers());

it("a quota is whole again a minute after its first request", () => {
  const quota = new Quota();
  expect(quota.refusal(1, 5000)).toBeUndefined();
  quota.take();
  expect(quota.refusal(1, 35_000)?.headers["retry-after"]).toBe(30);
  expect(quota.refusal(1, 65_000)).toBeUndefined();
  quota.take();
  quota.giveBack(5000);
  expect(quota.refusal(1, 65_001)?.status).toBe(429);
});

it("a sync lane serves those who wait in order, and turns them away after a second", async () => {
  vi.useFakeTimers();
  const lane = new SyncLane(subscriptionRoute({ maxConcurrency: 1 }), closedBreaker);
  const startedAt = Date.now();
  const attempt = () => new Promise((resolve) => setTimeout(resolve, 400, { at: Date.now() - startedAt }));
  const results = Promise.all([1, 2, 3, 4].map(() => lane.call(attempt)));
  await vi.runAllTimersAsync();
  expect(await results).toEqual([{ at: 0 }, { at: 400 }, { at: 800 }, { reason: "Concurrency" }]);
  expect(await lane.call(async () => ({ free: true }))).toEqual({ free: true });
});

it("an owner with many waiters does not get more turns than another", async () => {
  const turns = new Turns();
  const order = [];
  await Promise.all([..."aaaabb"].map((owner) => turns.next(owner).then(() => order.push(owner))));
  expect(order.join("")).toBe("ababaa");
});
