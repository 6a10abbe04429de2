import { startKafka } from "../testbed/kafka.ts";

/** One plain broker for the whole project, as `inject("kafkaBrokers")`. Tests that harm a broker start their own. */
export default async function setup(project) {
  // A comma-separated list of brokers that are already running saves the wait when one test is run again and again.
  const running = process.env.TESTBED_KAFKA_BROKERS;
  const kafka = running ? undefined : await startKafka();
  project.provide("kafkaBrokers", kafka?.brokers ?? running.split(","));
  return () => kafka?.stop();
}
