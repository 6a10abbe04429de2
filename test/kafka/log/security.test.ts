import kafkajs from "kafkajs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createTopic, joinGroup, readAll, record, texts, topicSpec } from "../../support/log-conformance.ts";
import { createAuthority } from "../../testbed/certificates.ts";
import { startKafka } from "../../testbed/kafka.ts";
import { until } from "../../testbed/processes.ts";
import { openLog, otherClient, premake } from "./clients.ts";

const MECHANISMS = ["plain", "scram-sha-256", "scram-sha-512"];
const SASL_SESSION_MS = 12_000;
let kafka = null;
let secure = null;
beforeAll(async () => {
  kafka = await startKafka({ secure: true, settings: { "connections.max.reauth.ms": SASL_SESSION_MS } });
  secure = kafka.secure;
});
afterAll(() => kafka?.stop());

const login = (username, mechanism = "plain", password = secure.users[username]) =>
  openLog(secure.saslBrokers, { tls: { ca: secure.ca }, sasl: { mechanism, username, password } });
const failureOf = (log) => log.append("any", 0, record("a")).catch((error) => error.message);

async function roundTrip(log, topic) {
  await log.append(topic, 0, record("hello"));
  const member = joinGroup(log, topic);
  await member.owns(0);
  await member.membership.commit(0, { offset: 1, metadata: "" });
  expect((await member.membership.committed(0)).offset).toBe(1);
  expect(texts(await readAll(log, topic))).toEqual(["hello"]);
}

async function allow(resourceType, resourceName, operations) {
  const acl = operations.map((operation) => ({
    resourceType: kafkajs.AclResourceTypes[resourceType],
    resourceName,
    resourcePatternType: kafkajs.ResourcePatternTypes.PREFIXED,
    principal: "User:limited",
    host: "*",
    operation: kafkajs.AclOperationTypes[operation],
    permissionType: kafkajs.AclPermissionTypes.ALLOW,
  }));
  await (await otherClient(kafka.brokers, "admin")).createAcls({ acl });
}

test("works over TLS with a client certificate", async () => {
  const { certificate, key } = await secure.issue("admin");
  const log = openLog(secure.tlsBrokers, { tls: { ca: secure.ca, certificate, key } });
  await roundTrip(log, await createTopic(log));
});

test.each(MECHANISMS)("works with SASL %s", async (mechanism) => {
  const log = login("admin", mechanism);
  await roundTrip(log, await createTopic(log));
});

test.each(MECHANISMS)("explains a wrong %s password without showing it", async (mechanism) => {
  const message = await failureOf(login("admin", mechanism, "CANARY"));
  expect(message).toMatch(new RegExp(`^SASL ${mechanism} login.*--kafka-sasl-password`));
  expect(message).not.toMatch("CANARY");
});

test("explains each way in which TLS and SASL can be set up wrongly", async () => {
  const { ca, tlsBrokers, saslBrokers } = secure;
  const stranger = await createAuthority();
  const sasl = { mechanism: "plain", username: "admin", password: "CANARY" };
  const cases = [
    [saslBrokers, { tls: {} }, /^TLS.*certificate.*--kafka-ca-file/],
    [saslBrokers, { tls: { ca: stranger.ca } }, /^TLS.*--kafka-ca-file/],
    [tlsBrokers, { tls: { ca } }, /^TLS.*--kafka-cert-file/s],
    [kafka.brokers, { tls: { ca } }, /^TLS.*listener uses TLS/s],
    [saslBrokers, {}, /set --kafka-tls/],
    [saslBrokers, { tls: { ca } }, /set --kafka-sasl-mechanism/],
    [kafka.brokers, { sasl }, /^SASL plain login/],
  ];
  const messages = await Promise.all(
    cases.map(([brokers, options]) => failureOf(openLog(brokers, { ...options, requestTimeoutMs: 4000 }))),
  );
  expect(messages).toEqual(cases.map(([, , pattern]) => expect.stringMatching(pattern)));
});

test("premade topics need no right to create or alter, and each missing right is named", async () => {
  const spec = topicSpec();
  const topic = spec.name;
  await premake(await otherClient(kafka.brokers, "admin"), spec, { "max.message.bytes": spec.maxRecordBytes });
  const log = login("limited");
  await expect(log.ensureTopics([spec])).rejects.toThrow(`Not authorised to describe topic ${topic}`);

  await allow("TOPIC", topic, ["DESCRIBE"]);
  await until("the right to describe", () => log.partitionCount(topic));
  await log.ensureTopics([spec]);
  expect(log.warnings.at(-1).problem).toMatch("DescribeConfigs");
  await expect(log.append(topic, 0, record("a"))).rejects.toThrow(`Not authorised to write to topic ${topic}`);
  await expect(log.read(topic, 0, 0)).rejects.toThrow(`Not authorised to read topic ${topic}`);
  await expect(log.ensureTopics([{ ...spec, partitions: 2 }])).rejects.toThrow(`Not authorised to grow topic ${topic}`);
  await expect(createTopic(log, { name: `${topic}.new` })).rejects.toThrow("Not authorised to create topic");
  const refused = joinGroup(log, topic);
  await expect.poll(() => log.warnings.at(-1).error).toMatch(`Not authorised to join group ${topic}.group`);
  await refused.membership.leave();

  await allow("TOPIC", topic, ["READ", "WRITE", "DESCRIBE_CONFIGS"]);
  await allow("GROUP", topic, ["READ"]);
  await until("the right to read", () => log.read(topic, 0, 0));
  await roundTrip(log, topic);
  await log.ensureTopics([{ ...spec, maxRecordBytes: 4_000_000 }]);
  expect(log.warnings.at(-1).problem).toMatch("max.message.bytes is 3000000; raise it to 4000000");
});

test("renews a SASL session that is about to expire", async () => {
  const log = login("admin", "scram-sha-256");
  const topic = await createTopic(log);
  // kafkajs logs in again 10 s before the end.
  await log.read(topic, 0, 0, { waitMs: SASL_SESSION_MS - 9500 });
  await roundTrip(log, topic);
});
