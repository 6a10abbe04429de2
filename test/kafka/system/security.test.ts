import { writeFileSync } from "node:fs";
import { join } from "node:path";
import kafkajs from "kafkajs";
import { expect, onTestFinished, test } from "vitest";
import { signedSubscription } from "../../support/manifests.ts";
import { startKafka } from "../../testbed/kafka.ts";
import { scratchFolder } from "../../testbed/processes.ts";
import { otherClient, premake } from "../log/clients.ts";
import { idsAt, install, targetFor } from "./rig.ts";

const COMPACTED = { "cleanup.policy": "compact", "delete.retention.ms": 86_400_000 };
/** As docs/kafka.md tells an administrator to make them. */
const TOPICS = {
  config: COMPACTED,
  reports: COMPACTED,
  pending: COMPACTED,
  attempts: { "retention.ms": 604_800_000 },
  events: { "retention.ms": 604_800_000 },
  replays: { "retention.ms": 2_592_000_000 },
  "dlq.shop": { "retention.ms": 2_592_000_000 },
};

const allow = (resourceType, operation) => ({
  resourceType: kafkajs.AclResourceTypes[resourceType],
  resourceName: "hooktender.",
  resourcePatternType: kafkajs.ResourcePatternTypes.PREFIXED,
  principal: "User:limited",
  host: "*",
  operation: kafkajs.AclOperationTypes[operation],
  permissionType: kafkajs.AclPermissionTypes.ALLOW,
});

test("every role works over TLS, by SASL or by certificate, on premade topics with only the rights to use them", async () => {
  const kafka = await startKafka({ secure: true });
  onTestFinished(kafka.stop);
  const { secure } = kafka;
  const admin = await otherClient(kafka.brokers, "admin");
  for (const [name, settings] of Object.entries(TOPICS)) {
    await premake(
      admin,
      { name: `hooktender.${name}`, partitions: 1 },
      { "max.message.bytes": 3_145_728, ...settings },
    );
  }
  await admin.createAcls({ acl: [allow("TOPIC", "READ"), allow("TOPIC", "WRITE"), allow("GROUP", "READ")] });
  const folder = scratchFolder("tls");
  const saved = (name, pem) => {
    writeFileSync(join(folder, name), `\uFEFF${pem.replaceAll("\n", "\r\n")}`);
    return join(folder, name);
  };
  const sasl = {
    kafkaSaslMechanism: "scram-sha-512",
    kafkaSaslUsername: "limited",
    kafkaSaslPassword: `${secure.users.limited}\n`,
  };
  const installation = await install({
    kafka: { ...kafka, brokers: secure.saslBrokers },
    flags: { topicPrefix: "hooktender", kafkaCaFile: saved("ca.pem", secure.ca), ...sasl },
  });
  const target = await targetFor(({ body }) => (String(body) === "doomed" ? 403 : 200));
  const spec = { timeout: "60s", retryPolicy: { maxRetries: 1, initialDelay: "10ms" } };
  await installation.apply([signedSubscription("billing", target.url, spec)]);
  await installation.publish("doomed");
  const lettered = async () => (await installation.records("hooktender.dlq.shop")).map(({ value }) => String(value));
  await expect.poll(lettered, { interval: 250 }).toEqual(["doomed"]);

  const { certificate, key } = await secure.issue("admin");
  const { ingest, dispatcher } = installation;
  Object.assign(dispatcher.flags, { kafkaSaslMechanism: "plain" });
  Object.assign(ingest.flags, Object.fromEntries(Object.keys(sasl).map((name) => [name, undefined])), {
    brokers: secure.tlsBrokers,
    kafkaCertFile: saved("client.pem", certificate),
    kafkaKeyFile: saved("client.key", key),
  });
  await Promise.all([ingest.restart(), dispatcher.restart("SIGTERM")]);
  const { id } = await installation.publish("welcome");
  await expect.poll(() => idsAt(target)).toContain(id);
  expect(installation.replicas.map((replica) => replica.output()).join()).not.toMatch(secure.users.limited);
});
