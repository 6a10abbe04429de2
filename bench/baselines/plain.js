// kafkajs as its documentation shows it: `send` for each event, and `eachMessage` on each partition.
import { Kafka, logLevel } from "kafkajs";
import { listen, settings, signAndPost } from "./deliver.js";

const { role, name: topic, brokers, concurrency } = settings;
const kafka = new Kafka({ brokers, logLevel: logLevel.NOTHING, connectionTimeout: 10_000, retry: { retries: 20 } });

if (role === "ingest") {
  const admin = kafka.admin();
  await admin.connect();
  // `eachMessage` is serial within a partition, so it takes this many to have the same concurrency as the others.
  await admin.createTopics({
    topics: [{ topic, numPartitions: concurrency, replicationFactor: 1 }],
    waitForLeaders: false,
  });
  await admin.disconnect();
  const producer = kafka.producer();
  await producer.connect();
  await listen(async (value) => {
    await producer.send({ topic, acks: -1, messages: [{ value }] });
    return 202;
  });
} else {
  const consumer = kafka.consumer({ groupId: topic });
  await consumer.connect();
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({
    partitionsConsumedConcurrently: concurrency,
    autoCommitInterval: 500,
    eachMessage: ({ partition, message }) => signAndPost(0, `${partition}-${message.offset}`, message.value),
  });
}
console.log("ready");
