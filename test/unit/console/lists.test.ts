import { expect, test } from "vitest";
import { searchFilter } from "../../../src/console/deliveries/filters.ts";
import { liveRows, newestArrivals, PAGE_SIZE } from "../../../src/console/deliveries/live-rows.ts";
import { bucketsOf, totalOf } from "../../../src/console/overview/series.ts";

const TRACE = "4bf92f3577b34da6a3ce929d0e0e4736";
const iso = (ms) => new Date(ms).toISOString();
const entry = (number, state = "delivered") => ({ id: `${number}`, timestamp: iso(number), state, attemptCount: 1 });

test.each([
  [" evt_1\n", { eventId: "evt_1" }],
  ["ent_0_1_2", { id: "ent_0_1_2" }],
  ["req_1", { requestId: "req_1" }],
  [TRACE, { traceId: TRACE }],
  [`00-${TRACE}-00f067aa0ba902b7-01`, { traceId: TRACE }],
  ["key: evt_from_stripe", { idempotencyKey: "evt_from_stripe" }],
  ["type:req_sent", { eventType: "req_sent" }],
  ["order.paid", { eventType: "order.paid" }],
])("searching for %j", (text, filter) => {
  expect(searchFilter(text)).toEqual(filter);
});

test("the tail keeps one page of the newest, and no entry goes backwards", () => {
  const flood = Array.from({ length: 500 }, (_, number) => ({ entry: entry(number), at: 0 }));
  const kept = newestArrivals([...flood, { entry: entry(499, "pending"), at: 1 }]);
  expect(kept.length).toBe(PAGE_SIZE);
  expect(kept[0].entry).toEqual(entry(499));
  expect(liveRows([entry(1)], 0, [{ entry: entry(1, "pending"), at: 0 }])).toEqual([entry(1)]);
});

test("a streamed row outlasts a page that may not know it yet, but not a later one", () => {
  const arrivals = [{ entry: entry(2, "pending"), at: 10_000 }];
  expect(liveRows([entry(1)], 11_000, arrivals).map(({ id }) => id)).toEqual(["2", "1"]);
  expect(liveRows([entry(1)], 20_000, arrivals).map(({ id }) => id)).toEqual(["1"]);
});

test("charts weigh latency by attempts, keep quiet minutes, and bear a slow browser clock", () => {
  const series = (minute, succeeded, ms) => ({
    series: [{ minute: iso(minute * 60_000), succeeded, failed: 0, meanLatencyMs: ms, maxLatencyMs: ms }],
  });
  const buckets = bucketsOf([series(10, 9, 10), series(10, 1, 110), series(8, 2, 20)], { end: 0, minutes: 3 });
  expect(buckets.map(({ succeeded }) => succeeded)).toEqual([2, 0, 10]);
  expect(totalOf(buckets)).toEqual({ succeeded: 12, failed: 0, totalMs: 240, maxMs: 110 });
});
