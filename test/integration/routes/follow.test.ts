import { expect, onTestFinished, test, vi } from "vitest";
import { sharedTopicSpecs } from "../../../src/log/topics.ts";
import { encodeComplete, encodeRoute, routeKey } from "../../../src/routes/config-record.ts";
import { followReports } from "../../../src/routes/follow-reports.ts";
import { sourceRoute, subscriptionRoute } from "../../support/routes.ts";
import { editableKeys, fragileLog, keptLogger, owned, runReplica, topics } from "../controller/rig.ts";

const billing = subscriptionRoute();

async function setUp() {
  const [log, keys] = [fragileLog(), editableKeys()];
  const create = () => log.ensureTopics(sharedTopicSpecs(topics, { partitions: 1, retentionMs: 1, maxBodyBytes: 1 }));
  const append = (record) => log.append(topics.config, 0, record);
  const put = (route, epoch = 1, keyring = keys()) => append(encodeRoute(route, epoch, keyring));
  const snapshot = (epoch, ...routes) =>
    Promise.all([...routes.map((route) => put(route, epoch)), append(encodeComplete(epoch))]);
  await create();
  return { log, create, append, put, snapshot, ...runReplica({ log, keys }) };
}

test("nothing counts until the snapshot is complete, and only what has been read past is deleted", async () => {
  const { routes, put, append } = await setUp();
  await put(billing);
  await expect.poll(() => routes.waitingFor()).toContain("the controller to publish");
  expect([routes.position, routes.isDeleted("other", { epoch: 1, offset: 0 })]).toEqual([undefined, false]);
  await append(encodeComplete(1));
  await expect.poll(() => routes.position).toEqual({ epoch: 1, offset: 1 });
  const deleted = (epoch, offset) => routes.isDeleted("other", { epoch, offset });
  expect([deleted(1, 1), deleted(1, 2), deleted(2, 0), deleted(0, 99)]).toEqual([true, false, false, true]);

  const changes = [];
  routes.onChange(() => {
    throw new Error("a faulty listener");
  });
  routes.onChange((each) => changes.push(...each));
  await append({ key: "stranger", value: Buffer.from("hello") });
  await append({ key: routeKey(billing.uid), value: null });
  await expect.poll(() => changes).toEqual([{ before: billing }]);
});

test.each([
  ["a newer format", "Upgrade Hooktender", () => ({ key: routeKey("new"), value: Buffer.from('{"v":99}') })],
  ["damage", "not written by Hooktender", () => ({ key: routeKey("new"), value: Buffer.from("x") })],
  ["another key", "sealing key", () => encodeRoute(subscriptionRoute({ uid: "new" }), 1, editableKeys()())],
])(
  "a route that %s makes unreadable is not deleted, and holds the position until it is rewritten",
  async (_, words, record) => {
    const { routes, snapshot, append, put } = await setUp();
    await snapshot(1, billing);
    await expect.poll(() => routes.position).toBeDefined();
    const offset = await append(record());
    await expect.poll(() => routes.waitingFor()).toContain(words);
    expect(routes.isDeleted("new", { epoch: 1, offset })).toBe(false);
    expect(routes.subscription(billing.uid)).toEqual(billing);
    await put(subscriptionRoute({ uid: "new" }));
    await expect.poll(() => routes.subscription("new")).toBeDefined();
    expect(routes.waitingFor()).toBeUndefined();
  },
);

test.each([0, 1, 3])("a topic that was recreated unseen with %i routes is read afresh", async (count) => {
  const { log, routes, create, snapshot } = await setUp();
  await snapshot(1, billing);
  await expect.poll(() => routes.position).toBeDefined();
  const fresh = Array.from({ length: count }, (_, index) => subscriptionRoute({ name: `s${index}` }));
  log.wipe();
  await create();
  await snapshot(2, ...fresh);
  await expect.poll(() => routes.position).toEqual({ epoch: 2, offset: count });
  expect([...routes.all()]).toEqual(fresh);
});

test("a recreated source survives its predecessor's late tombstone", async () => {
  const { routes, snapshot, put, append } = await setUp();
  await snapshot(1, sourceRoute({ uid: "old" }));
  await put(sourceRoute({ uid: "new" }));
  await expect.poll(() => routes.position?.offset).toBe(2);
  await append({ key: routeKey("old"), value: null });
  await expect.poll(() => routes.position.offset).toBe(3);
  expect(routes.source("shop", "orders").uid).toBe("new");
});

test("a long outage makes routes stale and kills no replica; a graceful stop is known at once", async () => {
  const { log, routes, reporter, snapshot } = await setUp();
  const reports = owned(followReports({ log, topics, logger: keptLogger() }));
  await snapshot(1, billing);
  await expect.poll(reports.replicas).toMatchObject([{ role: "ingest", config: { epoch: 1, offset: 1 } }]);

  const heard = [];
  reports.onChange((subject) => heard.push(subject));
  log.outage = "no broker answers";
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + 60_000);
  onTestFinished(() => clock.mockRestore());
  await expect.poll(() => routes.waitingFor()).toContain("no broker answers");
  expect(routes.subscription(billing.uid)).toEqual(billing);
  log.outage = undefined;
  await expect.poll(() => routes.waitingFor() ?? reports.waitingFor()).toBeUndefined();
  expect(heard).toEqual([]);
  await reporter.stop();
  await expect.poll(reports.replicas).toEqual([]);
  expect(reports.obsolete(() => true)).toEqual([]);
});
