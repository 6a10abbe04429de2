import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import kafkajs from "kafkajs";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { otherClient } from "../kafka/log/clients.ts";
import { startApiServer } from "../testbed/api-server.ts";
import { startKafka } from "../testbed/kafka.ts";
import { until } from "../testbed/processes.ts";
import { NO_VIOLATIONS } from "./checker.ts";
import { FAULTS, planFaults } from "./faults.ts";
import { startInstallation } from "./installation.ts";
import { copyProgram } from "./program.ts";
import { seededRandom } from "./random.ts";
import { formatReport } from "./report.ts";
import { startProbes, timeFailover, timeFailoverWithBacklog, timeHandover } from "./timings.ts";
import { oneOf, startTraffic } from "./traffic.ts";

const SHORT = {
  events: 6000,
  publishers: { count: 24, perSecond: 150 },
  rounds: { dispatchers: 1, kafka: 1, edges: 1, controlPlane: 1 },
  parked: 5000,
};
const LONG = {
  events: 200_000,
  publishers: { count: 96, perSecond: 1000 },
  rounds: { dispatchers: 8, kafka: 4, edges: 8, controlPlane: 3 },
  parked: 100_000,
};
const scale = ["", "0"].includes(process.env.LONG ?? "") ? SHORT : LONG;
const seed = process.env.SEED || "1";

const SESSION_MS = 4000;
const PARTITIONS = [0, 1, 2];
const SUSPENDED = "steady-suspended";
const EVERYONE = "broadcast";

test(`seed ${seed}: nothing is lost, altered or out of order, and duplicates stay within their bounds`, async () => {
  const startedAt = Date.now();
  const progress = (text) => process.stdout.write(`${String(Date.now() - startedAt).padStart(7)} ms  ${text}\n`);
  const world = await startWorld();
  const { installation, traffic } = world;
  const { publishers } = traffic;

  progress("One fault at a time, with a stopwatch");
  startProbes(world);
  publishers.start({ ...SHORT.publishers, pickAudience: world.pickAudience });
  const random = seededRandom(seed, "timed");
  await until("some traffic", () => publishers.acknowledged > 500);
  const timings = [await timeHandover(world, random.pick(PARTITIONS))];
  timings.push(await timeFailover(world, random.pick(PARTITIONS)));
  await publishers.finish();

  progress("Faults side by side");
  publishers.start({ ...scale.publishers, pickAudience: world.pickAudience });
  await Promise.all(Object.keys(FAULTS).map((group) => injectAll(world, group, progress)));
  await until("enough events", () => publishers.acknowledged >= scale.events, 1_800_000);
  await publishers.finish();
  await installation.settled();

  progress("Failover with a backlog");
  timings.push(await timeFailoverWithBacklog(world, SUSPENDED, scale.parked));
  await traffic.subscribe([SUSPENDED], { suspend: false });

  progress("Restart of the data plane without a control plane");
  await restartWithoutControlPlane(world);

  progress("Waiting for the last deliveries");
  const verdict = await traffic.judge();
  const facts = { seed, durationMs: Date.now() - startedAt, injected: traffic.faults.length };
  process.stdout.write(formatReport({ ...facts, failedTries: publishers.failedTries, verdict, timings }));
  world.verdict = verdict;

  const firstFew = Object.entries(verdict.violations).map(([kind, names]) => [kind, names.slice(0, 10)]);
  expect(Object.fromEntries(firstFew)).toEqual(NO_VIOLATIONS);
  expect(publishers.surprises).toEqual([]);
  expect(installation.replicas.flatMap((replica) => replica.crashes())).toEqual([]);
  expect(verdict.deadLettered).toBeGreaterThan(0);
});

/** The faults are spread over the events: each waits until its share of them has been acknowledged. */
async function injectAll(world, group, progress) {
  const { traffic } = world;
  const { publishers } = traffic;
  const plan = planFaults(group, scale.rounds[group], seededRandom(seed, group));
  for (const [index, kind] of plan.entries()) {
    const due = Math.max(publishers.acknowledged + 50, (scale.events * index) / plan.length);
    await until(`traffic before "${kind}"`, () => publishers.acknowledged >= due, 600_000);
    progress(`${kind} (${publishers.acknowledged} events so far)`);
    const random = seededRandom(seed, group, index);
    await traffic.suffer(kind, (fault) => FAULTS[group][kind]({ ...world, random }, fault));
  }
}

/** The controllers and the API server stay down to the end of the run. */
async function restartWithoutControlPlane({ installation, apiServer, traffic, probes }) {
  await traffic.suffer("restart all, disks wiped, with no control plane", async (fault) => {
    await Promise.all([apiServer.stopApiServer(), ...installation.controllers().map((each) => each.stop())]);
    const dataPlane = [...installation.ingests(), ...installation.dispatchers()];
    fault.at = Date.now();
    await Promise.all(dataPlane.map((replica) => replica.stop()));
    fault.interrupts = installation.dispatchers().flatMap((dispatcher) => dispatcher.partitions());
    for (const replica of dataPlane) replica.wipe();
    await Promise.all(dataPlane.map((replica) => replica.restart()));
    const restartedAt = Date.now();
    for (const probe of probes) await traffic.nextDelivery(probe, restartedAt);
  });
}

/** A segment is compacted only once it is closed, which by default takes longer than a run. */
async function compactSoon(brokers, topic) {
  const admin = await otherClient(brokers, "admin");
  const resource = { type: kafkajs.ConfigResourceTypes.TOPIC, name: topic };
  const [{ configEntries }] = (await admin.describeConfigs({ resources: [resource] })).resources;
  const overrides = configEntries.filter(({ configSource }) => configSource === kafkajs.ConfigSource.TOPIC_CONFIG);
  const settings = {
    ...Object.fromEntries(overrides.map(({ configName, configValue }) => [configName, configValue])),
    "segment.ms": "15000",
    "min.cleanable.dirty.ratio": "0.1",
  };
  const entries = Object.entries(settings).map(([name, value]) => ({ name, value }));
  await admin.alterConfigs({ resources: [{ ...resource, configEntries: entries }] });
  await admin.disconnect();
}

async function startWorld() {
  const world = { sessionMs: SESSION_MS };
  const stoppedAtEnd = async (starting) => {
    const part = await starting;
    onTestFinished(() => part.stop());
    return part;
  };
  onTestFailed(() => keepEvidence(world));
  const servers = [stoppedAtEnd(startKafka({ brokers: 3, proxied: true })), stoppedAtEnd(startApiServer())];
  await Promise.allSettled(servers);
  [world.kafka, world.apiServer] = await Promise.all(servers);
  world.installation = await stoppedAtEnd(
    startInstallation({
      kafka: world.kafka,
      apiServer: world.apiServer,
      program: copyProgram(),
      replicas: { controller: 2, ingest: 2, dispatcher: PARTITIONS.length },
      flags: { partitions: PARTITIONS.length, replicationFactor: 3, sessionTimeout: `${SESSION_MS}ms` },
    }),
  );
  await compactSoon(world.kafka.directBrokers, world.installation.topics.pending);
  world.traffic = await stoppedAtEnd(startTraffic(world.installation, seed));

  // A new subscription goes to the partition with the fewest, so each partition gets one of each behaviour.
  const names = [];
  for (const behaviour of ["steady", "flaky", "slow", "refusing"]) {
    const three = PARTITIONS.map((number) => `${behaviour}-${number}`);
    await world.traffic.subscribe(three, { eventTypes: [EVERYONE] });
    names.push(...three);
  }
  await world.traffic.subscribe([SUSPENDED], { suspend: true });
  const broadcast = { type: EVERYONE, subscriptions: [...names] };
  return Object.assign(world, {
    probes: names.filter((name) => name.startsWith("steady")),
    audiences: { names, added: 0 },
    pickAudience: (random) => (random.chance(0.02) ? broadcast : oneOf(names)(random)),
  });
}

/** Timing decides much of a run, so its seed alone may not bring a failure back. */
function keepEvidence({ installation, traffic, verdict }) {
  if (!traffic) return;
  const folder = mkdtempSync(join(tmpdir(), "hooktender-failed-run-"));
  const writeLines = (name, items) =>
    writeFileSync(join(folder, name), items.map((item) => JSON.stringify(item)).join("\n"));
  for (const [index, replica] of installation.replicas.entries()) {
    writeFileSync(join(folder, `${index}-${replica.role}.log`), replica.output());
  }
  writeLines("publications.jsonl", traffic.publishers.publications);
  writeLines("requests.jsonl", traffic.targets.requests);
  writeLines("faults.jsonl", verdict?.faults ?? traffic.faults);
  writeLines("outcome.jsonl", [traffic.partitions, verdict?.violations]);
  process.stdout.write(`Every log, publication, request and fault of this run is in ${folder}\n`);
}
