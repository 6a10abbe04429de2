import { expect, onTestFinished, test } from "vitest";
import { createTopic, joinGroup, readAll, record, texts, topicSpec } from "../../support/log-conformance.ts";
import { startKafka } from "../../testbed/kafka.ts";
import { until } from "../../testbed/processes.ts";
import { openLog, otherClient, premake, settingsOf } from "./clients.ts";

test("on three brokers, freezing the coordinator loses no record, no order and no partition", async () => {
  const kafka = await startKafka({ brokers: 3, proxied: true, heapMiB: 384 });
  onTestFinished(() => kafka.stop());
  const log = openLog(kafka.brokers, { requestTimeoutMs: 5000 });
  const topic = await until("a topic on all three", async () => {
    const admin = await otherClient(kafka.directBrokers, "admin");
    return (await admin.describeCluster()).brokers.length === 3 && createTopic(log, { partitions: 3 });
  });
  const member = joinGroup(log, topic, { sessionTimeoutMs: 60_000 });
  await member.owns(0, 1, 2);

  const admin = await otherClient(kafka.directBrokers, "admin");
  const partitionsOf = async (name) => (await admin.fetchTopicMetadata({ topics: [name] })).topics[0].partitions;
  expect(await settingsOf(admin, topic)).toMatchObject({ "min.insync.replicas": "2" });
  const [{ leader: coordinator }] = await partitionsOf("__consumer_offsets");
  const { partitionId: partition, replicas } = (await partitionsOf(topic)).find(({ leader }) => leader === coordinator);
  expect(replicas).toHaveLength(3);
  const strict = topicSpec({ replicationFactor: 3 });
  await premake(admin, strict, { "min.insync.replicas": 3 });
  await admin.disconnect();

  const sent = [];
  for (let round = 0; round < 20; round++) {
    if (round === 10) kafka.nodes.find(({ id }) => id === coordinator).signal("SIGSTOP");
    const batch = Array.from({ length: 50 }, (_, index) => `${round}.${index}`);
    await until("a batch", () => Promise.all(batch.map((text) => log.append(topic, partition, record(text)))));
    sent.push(...batch);
  }
  await until("a commit", () => member.membership.commit(partition, { offset: 1, metadata: "" }).then(() => true));
  expect([...new Set(texts(await readAll(log, topic, partition)))]).toEqual(sent);
  expect(member.calls).toEqual(["assigned 0", "assigned 1", "assigned 2"]);

  const impatient = openLog(kafka.brokers, { requestTimeoutMs: 1000 });
  await expect.poll(() => impatient.append(strict.name, 0, record("a")).catch(String)).toMatch("NOT_ENOUGH_REPLICAS");
});
