import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { createTopic, joinGroup, readAll, record, texts } from "../../support/log-conformance.ts";
import { startKafka } from "../../testbed/kafka.ts";
import { until } from "../../testbed/processes.ts";
import { openLog } from "./clients.ts";

let kafka = null;
let node = null;
beforeAll(async () => {
  kafka = await startKafka({ proxied: true });
  [node] = kafka.nodes;
});
afterEach(() => node.proxy.restore());
afterAll(() => kafka?.stop());

const newTopic = (overrides) => createTopic(openLog(kafka.directBrokers), overrides);
const eventually = (log, topic, text) =>
  until("an append", async () => (await log.append(topic, 0, record(text))) >= 0);

test("an append whose answer is lost is repeated on a new connection, and nothing acknowledged is missing", async () => {
  const topic = await newTopic();
  const log = openLog(kafka.brokers, { requestTimeoutMs: 3000 });
  await log.append(topic, 0, record("first"));
  node.proxy.dropAnswers();
  const a = log.append(topic, 0, record("a"));
  await openLog(kafka.directBrokers).read(topic, 0, 1, { waitMs: 60_000 });
  const b = log.append(topic, 0, record("b"));
  expect(await Promise.all([a, b])).toEqual([2, 3]);
  expect(texts(await readAll(log, topic))).toEqual(["first", "a", "a", "b"]);
});

test("an append whose writer has been deposed is not repeated, and those queued behind it are not sent", async () => {
  const topic = await newTopic();
  const log = openLog(kafka.brokers, { requestTimeoutMs: 10_000 });
  const deposed = new AbortController();
  await log.append(topic, 0, record("first"), deposed.signal);
  node.proxy.dropAnswers();
  const a = log.append(topic, 0, record("a"), deposed.signal);
  await openLog(kafka.directBrokers).read(topic, 0, 1, { waitMs: 60_000 });
  const b = log.append(topic, 0, record("b"), deposed.signal);
  deposed.abort();
  expect((await Promise.allSettled([a, b])).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  await log.append(topic, 0, record("next"));
  expect(texts(await readAll(log, topic))).toEqual(["first", "a", "next"]);
});

test("in a black hole every call settles, a failed batch takes its queue with it, and all recovers", async () => {
  const topic = await newTopic();
  const log = openLog(kafka.brokers, { requestTimeoutMs: 1000 });
  await eventually(log, topic, "before");
  node.proxy.blackHole();
  const large = record("x".repeat(500_000));
  const appends = [large, large, large].map((each) => log.append(topic, 0, each));
  const results = await Promise.allSettled([
    ...appends,
    log.read(topic, 0, 0),
    log.range(topic, 0),
    log.partitionCount(topic),
  ]);
  for (const { reason } of results) expect(reason.message).toMatch("unreachable");
  expect(results[2].reason).toBe(results[0].reason);
  node.proxy.restore();
  await eventually(log, topic, "after");
  expect(new Set(texts(await readAll(openLog(kafka.brokers), topic)))).toEqual(new Set(["before", "after"]));
});

test("cut connections fail no append, read or member", async () => {
  const topic = await newTopic({ partitions: 2 });
  const log = openLog(kafka.brokers);
  const member = joinGroup(log, topic);
  await member.owns(0, 1);
  const waiting = log.read(topic, 1, 0, { waitMs: 600_000 });
  const sent = Array.from({ length: 5 }, (_, index) => String(index));
  for (const text of sent) {
    const appended = log.append(topic, 0, record(text));
    node.proxy.cut();
    await member.membership.commit(0, { offset: await appended, metadata: "" });
  }
  await log.append(topic, 1, record("awaited"));
  expect(texts((await waiting).records)).toEqual(["awaited"]);
  expect([...new Set(texts(await readAll(log, topic)))]).toEqual(sent);
  expect(member.calls).toEqual(["assigned 0", "assigned 1"]);
});

test("a member that is cut off loses its partition before another gets it, even in mid-handover", async () => {
  const topic = await newTopic({ partitions: 2 });
  const stuck = (_, how) => how === "handover" && new Promise(() => {});
  const isolated = joinGroup(openLog(kafka.brokers, { requestTimeoutMs: 2000 }), topic, {
    sessionTimeoutMs: 4000,
    onRevoked: stuck,
  });
  await isolated.owns(0, 1);
  const other = joinGroup(openLog(kafka.directBrokers), topic, { ordinal: 1 });
  await until("the handover to begin", () => isolated.calls.includes("handover 1"));
  node.proxy.blackHole();
  await until("the other to take over", () => other.owned.size > 0);
  expect(isolated.calls.slice(2)).toEqual(["handover 1", "lost 0", "lost 1"]);
  expect(isolated.membership.holdsLease()).toBe(false);
  await expect(isolated.membership.commit(0, { offset: 1, metadata: "" })).rejects.toThrow("does not own");
  node.proxy.restore();
  await isolated.owns(0);
  await other.owns(1);
});

test("a burst of calls opens a bounded number of connections", async () => {
  const topic = await newTopic();
  const log = openLog(kafka.brokers);
  const before = node.proxy.accepted();
  await Promise.all(Array.from({ length: 300 }, () => log.read(topic, 0, 0, { waitMs: 500 })));
  expect(node.proxy.accepted() - before).toBeLessThanOrEqual(32 + 64);
  await log.close();
  await expect.poll(node.proxy.open).toBe(0);
});

test("closes connections that have been idle, and opens new ones when needed", async () => {
  const topic = await newTopic();
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "performance"] });
  onTestFinished(() => vi.useRealTimers());
  const log = openLog(kafka.brokers);
  await log.append(topic, 0, record("a"));
  expect(node.proxy.open()).toBeGreaterThan(0);
  vi.advanceTimersByTime(60_000);
  await expect.poll(node.proxy.open).toBe(0);
  expect(await log.append(topic, 0, record("b"))).toBe(1);
});

test("a stopped broker is reported without waiting out a timeout, and a restart costs no partition", async () => {
  const topic = await newTopic();
  // Were a refused connection waited on, this timeout would outlast the test's.
  const log = openLog(kafka.directBrokers, { requestTimeoutMs: 600_000 });
  const member = joinGroup(log, topic, { sessionTimeoutMs: 200_000 });
  await member.owns(0);
  await log.append(topic, 0, record("before"));
  await node.stop("SIGKILL");
  await expect(log.append(topic, 0, record("during"))).rejects.toThrow(
    /Kafka at 127.0.0.1:\d+ is unreachable.*ECONNREFUSED/,
  );
  await node.start();
  await eventually(log, topic, "after");
  await member.membership.commit(0, { offset: 2, metadata: "" });
  expect(texts(await readAll(log, topic))).toEqual(["before", "after"]);
  expect(member.calls).toEqual(["assigned 0"]);
});
