import { expect, test } from "vitest";
import { conditionsFrom } from "../../../src/controller/conditions.ts";
import { EventRecorder } from "../../../src/controller/event-recorder.ts";
import { WorkQueue } from "../../../src/controller/work-queue.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";

const { signal } = new AbortController();

test("a queue merges duplicates, runs a key touched mid-pass again, and retries a failure", async () => {
  const [runs, failures] = [[], []];
  let release;
  const held = new Promise((resolve) => (release = resolve));
  const queue = new WorkQueue({
    concurrency: 2,
    signal,
    onFailure: (key) => failures.push(key),
    async work(key) {
      runs.push(key);
      if (key === "slow") await held;
      if (key === "flaky" && failures.length === 0) throw new Error("once");
    },
  });
  for (const key of ["slow", "slow", "flaky"]) queue.add(key);
  await expect.poll(() => runs).toContain("flaky");
  for (const key of ["slow", "slow"]) queue.add(key);
  await expect.poll(() => runs).toEqual(["slow", "flaky", "flaky"]);
  release();
  await expect.poll(() => queue.depth).toBe(0);
  expect([runs, failures]).toEqual([["slow", "flaky", "flaky", "slow"], ["flaky"]]);
});

test("Events are capped for each resource, and a failed write stops no other", async () => {
  const written = [];
  const recordEvent = async ({ uid }) => Promise.reject(new Error(String(written.push(uid))));
  const recorder = new EventRecorder({ resources: { recordEvent }, logger: createLogger("silent"), signal });
  for (const uid of [...Array(100).fill("noisy"), "quiet"])
    recorder.record({ uid }, { type: "Warning", reason: "R", message: "m" });
  await expect.poll(() => written).toEqual([...Array(25).fill("noisy"), "quiet"]);
});

test("a transition time moves only when the status flips", () => {
  const finding = { type: "Ready", status: "False", reason: "A", message: "a" };
  const resource = { generation: 2, status: { conditions: conditionsFrom([finding], { generation: 1 }, 0) } };
  const timeAfter = (change) => conditionsFrom([{ ...finding, ...change }], resource, 60_000)[0].lastTransitionTime;
  expect([timeAfter({ reason: "B" }), timeAfter({ status: "True" })]).toEqual([
    "1970-01-01T00:00:00Z",
    "1970-01-01T00:01:00Z",
  ]);
});
