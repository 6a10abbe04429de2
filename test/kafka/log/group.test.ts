import { expect, inject, onTestFinished, test } from "vitest";
import { createTopic, joinGroup } from "../../support/log-conformance.ts";
import { run, startProcess, until } from "../../testbed/processes.ts";
import { openLog, otherClient } from "./clients.ts";

const brokers = inject("kafkaBrokers");
const built = new URL("../../../dist/log/kafka/kafka-log.js", import.meta.url);
const join = (topic, options) => joinGroup(openLog(brokers), topic, options);
const newTopic = (partitions) => createTopic(openLog(brokers), { partitions });

function gate() {
  let open = null;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, wait: () => opened };
}

test("sends each partition home as members come, back as they go, and leaves kept ones alone", async () => {
  const topic = await newTopic(3);
  const zero = join(topic);
  await zero.owns(0, 1, 2);
  const one = join(topic, { ordinal: 1 });
  await one.owns(1);
  const two = join(topic, { ordinal: 2 });
  await two.owns(2);
  await one.membership.leave();
  await zero.owns(0, 1);
  expect(zero.calls.slice(3)).toEqual(["handover 1", "handover 2", "assigned 1"]);
  expect(one.calls).toEqual(["assigned 1", "handover 1"]);
  expect(two.calls).toEqual(["assigned 2"]);
  await expect(zero.membership.commit(2, { offset: 1, metadata: "" })).rejects.toThrow("does not own");
});

test("gives a partition to nobody while its handover runs, even for longer than a session", async () => {
  const topic = await newTopic(3);
  const handover = gate();
  const sessionTimeoutMs = 5000;
  const zero = join(topic, { sessionTimeoutMs, onRevoked: (partition) => partition === 1 && handover.wait() });
  await zero.owns(0, 1, 2);
  const one = join(topic, { ordinal: 1 });
  await until("the handover to begin", () => zero.calls.includes("handover 1"));
  const beganAt = performance.now();
  await join(topic, { ordinal: 2 }).owns(2);
  await until("a session to pass", () => performance.now() > beganAt + sessionTimeoutMs + 500);
  await zero.membership.commit(1, { offset: 9, metadata: "last" });
  expect(one.calls).toEqual([]);
  handover.open();
  await one.owns(1);
  expect(await one.membership.committed(1)).toEqual({ offset: 9, metadata: "last" });
  expect(zero.calls.slice(3)).toEqual(["handover 1", "handover 2"]);
});

test("a leaving member lets go of each partition as it is done, and a namesake takes over", async () => {
  const topic = await newTopic(2);
  const handover = gate();
  const old = join(topic, { onRevoked: (partition) => partition === 0 && handover.wait() });
  await old.owns(0, 1);
  const young = join(topic);
  await until("the second member to join", () => young.membership.holdsLease());
  expect([old.calls.length, young.calls.length]).toEqual([2, 0]);
  const left = old.membership.leave();
  await young.owns(1);
  expect(old.membership.holdsLease()).toBe(true);
  handover.open();
  await left;
  await young.owns(0, 1);
});

test("stores every commit, in order, through rebalances", async () => {
  const topic = await newTopic(2);
  const { membership, owns, calls } = join(topic);
  await owns(0, 1);
  let churning = true;
  let offset = 0;
  const commit = () => membership.commit(0, { offset: ++offset, metadata: "" });
  const committing = (async () => {
    while (churning) await Promise.all([commit(), commit(), commit()]);
  })();
  for (let round = 0; round < 2; round++) {
    const visitor = join(topic, { ordinal: 1 });
    await visitor.owns(1);
    await visitor.membership.leave();
  }
  churning = false;
  await committing;
  expect((await membership.committed(0)).offset).toBe(offset);
  expect(calls.filter((call) => call.endsWith(" 0"))).toEqual(["assigned 0"]);
});

test("looks like an ordinary consumer group to other tools", async () => {
  const topic = await newTopic(1);
  const { membership, owns } = join(topic);
  await owns(0);
  await membership.commit(0, { offset: 4, metadata: "m" });
  const admin = await otherClient(brokers, "admin");
  const groupId = `${topic}.group`;
  expect((await admin.describeGroups([groupId])).groups).toMatchObject([{ protocolType: "consumer", state: "Stable" }]);
  expect(await admin.fetchOffsets({ groupId })).toMatchObject([{ topic, partitions: [{ offset: "4" }] }]);
});

test("a process stopped for longer than its session knows at once, loses its partition and gets it back", async () => {
  const topic = await newTopic(2);
  const survivor = join(topic);
  await survivor.owns(0, 1);
  const sleeper = startProcess(process.execPath, [
    "--input-type=module",
    "--eval",
    `import { openKafkaLog } from "${built}";
    const logger = { child: () => logger, warn() {} };
    const membership = openKafkaLog({ brokers: ${JSON.stringify(brokers)}, clientId: "sleeper", logger }).join({
      group: "${topic}.group", topic: "${topic}", ordinal: 1, sessionTimeoutMs: 4000,
      onAssigned(partition) {
        console.log("assigned", partition);
        if (globalThis.slept) return;
        globalThis.slept = process.kill(process.pid, "SIGSTOP");
        console.log("lease", membership.holdsLease());
      },
      async onRevoked(partition, how) { console.log(how, partition); },
    });`,
  ]);
  onTestFinished(() => sleeper.stop());
  await sleeper.until("its partition", () => sleeper.output().includes("assigned 1"));
  await survivor.owns(0, 1);
  sleeper.signal("SIGCONT");
  await expect.poll(sleeper.output).toBe("assigned 1\nlease false\nlost 1\nassigned 1\n");
  expect(survivor.calls.slice(2)).toEqual(["handover 1", "assigned 1", "handover 1"]);
});

test("the built adapter runs under plain node, warns of nothing, and lets it exit after close", async () => {
  const topic = await newTopic(1);
  const script = `import { openKafkaLog } from "${built}";
    const logger = { child: () => console };
    const log = openKafkaLog({ brokers: ${JSON.stringify(brokers)}, clientId: "built", logger });
    await log.append("${topic}", 0, { key: null, value: Buffer.from("hello") });
    console.log(String((await log.read("${topic}", 0, 0)).records[0].value));
    await new Promise((onAssigned) =>
      log.join({ group: "${topic}", topic: "${topic}", ordinal: 0, sessionTimeoutMs: 600000, onAssigned, async onRevoked() {} }));
    log.read("${topic}", 0, 1, { waitMs: 600000 }).catch(() => {});
    await log.close();`;
  expect(await run(process.execPath, ["--input-type=module", "--eval", script])).toEqual({
    stdout: "hello\n",
    stderr: "",
  });
});
