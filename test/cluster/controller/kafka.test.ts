import kafkajs from "kafkajs";
import { expect, onTestFinished, test } from "vitest";
import { openKafkaLog } from "../../../src/log/kafka/kafka-log.ts";
import {
  conditionIn,
  editableKeys,
  keptLogger,
  manifestFolder,
  runController,
  runReplica,
  source,
  subscription,
  topics,
} from "../../integration/controller/rig.ts";
import { startKafka } from "../../testbed/kafka.ts";

test("on Kafka, deleted config, report and dead-letter topics come back, and no route is ever missing", async () => {
  const kafka = await startKafka();
  onTestFinished(kafka.stop);
  const [log, replicaLog] = [1, 2].map(() => openKafkaLog({ brokers: kafka.brokers, logger: keptLogger() }));
  const admin = new kafkajs.Kafka({ brokers: kafka.brokers, logLevel: kafkajs.logLevel.NOTHING }).admin();
  onTestFinished(() => Promise.all([log.close(), replicaLog.close(), admin.disconnect()]));
  const keys = editableKeys();
  const resources = manifestFolder(source("orders"), subscription("billing")).open();
  const { reports } = runController({ log, keys, resources });
  const { routes, route } = runReplica({ log: replicaLog, keys });
  await expect.poll(() => conditionIn(resources.get("WebhookSubscription", "shop", "billing"))?.status).toBe("True");
  await expect.poll(() => route("billing")).toBeDefined();

  const { epoch } = routes.position;
  const changes = [];
  routes.onChange((each) => changes.push(...each));
  await admin.connect();
  await admin.deleteTopics({ topics: [topics.config, topics.reports, topics.deadLetters("shop")] });
  await expect.poll(() => reports.replicas()[0]?.config?.epoch).toBeGreaterThan(epoch);
  await expect.poll(() => admin.listTopics(), { interval: 500 }).toContain(topics.deadLetters("shop"));
  expect([routes.waitingFor(), changes]).toEqual([undefined, []]);
});
