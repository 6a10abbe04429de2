import kafkajs from "kafkajs";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { openKafkaLog } from "../../../src/log/kafka/kafka-log.ts";
import { sharedTopicSpecs } from "../../../src/log/topics.ts";
import { HOUR_MS, logger, startStack, topics } from "../../integration/management/stack.ts";
import { sourceRoute, subscriptionRoute } from "../../support/routes.ts";
import { until } from "../../testbed/processes.ts";

const brokers = inject("kafkaBrokers");
const specs = sharedTopicSpecs(topics, { partitions: 2, retentionMs: HOUR_MS, maxBodyBytes: 2 ** 20 });
const billing = subscriptionRoute({ partition: 1 });
let stack;

beforeAll(async () => {
  const log = openKafkaLog({ brokers, logger });
  await log.ensureTopics(specs);
  stack = await startStack([sourceRoute(), billing], {}, log);
});
afterAll(() => stack.stop());

test("with its disk wiped, a dispatcher's history comes back whole from Kafka", async () => {
  const stored = await Promise.all(
    Array.from({ length: 900 }, (_, index) => stack.store(billing, { body: `${index}` })),
  );
  await stack.indexed();
  const { id } = stored[555];
  const read = async () => [(await stack.get("/logs?limit=1000")).items, await stack.get(`/logs/${id}`)];
  const before = await read();
  expect(before).toMatchObject([{ length: 900 }, { attempts: [{ statusCode: 200 }], partial: false }]);

  await stack.dispatchers[1].stop();
  await stack.startDispatcher(1);
  await stack.indexed();
  expect(await read()).toEqual(before);
  expect((await stack.call(`/logs/${id}/payload`)).bytes.toString()).toBe("555");
});

test("topics that are recreated under a running history give no old entry and no other event's payload", async () => {
  const admin = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING }).admin();
  const recreate = async (topic) => {
    await admin.deleteTopics({ topics: [topic] });
    await until("a new topic", async () => {
      await stack.log.ensureTopics(specs);
      return (await stack.log.range(topic, 1)).end === 0;
    });
  };
  const [old] = (await stack.get("/logs?offset=899")).items;
  await recreate(topics.events);
  await Promise.all(Array.from({ length: 5 }, () => stack.store(subscriptionRoute({ name: "crm", partition: 1 }))));
  expect((await stack.call(`/logs/${old.id}/payload`)).status).toBe(410);

  await recreate(topics.attempts);
  await admin.disconnect();
  const { id } = await stack.store(billing);
  await expect.poll(() => stack.get("/logs")).toMatchObject({ total: 1, items: [{ id }], partial: false });
});
