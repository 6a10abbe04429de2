// Hooktender beside itself, as one thing grows.
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { signedSubscription } from "../../test/support/manifests.ts";
import { startHooktender } from "../harness/contenders.js";
import { interleave, median, sized, throughput, warmUp } from "../harness/measure.js";
import { cpuSeconds, quiet, residentMiB } from "../harness/usage.js";

async function besideDefault(stage, report, title, options) {
  const contenders = await Promise.all([startHooktender(stage), startHooktender(stage, options)]);
  await quiet(Object.values(contenders[1].roles));
  await warmUp(stage, ...contenders);
  const results = await interleave(contenders, (contender) =>
    throughput(stage, contender, { events: sized(15_000, 300) }),
  );
  const rate = report.table(title, results, "perSecond");
  return { ratio: rate[options.name] / rate.hooktender, contender: contenders[1] };
}

export async function many(stage, report) {
  const others = Array.from({ length: sized(9999, 99) }, (_, index) =>
    signedSubscription(`other-${index}`, `${stage.target.url}/hang`, { eventTypes: [`other.${index}`] }),
  );
  const name = `with ${others.length + 1} subscriptions`;
  const { ratio, contender } = await besideDefault(stage, report, "One subscription matches: events/s", {
    name,
    others,
  });
  report.atLeast("rate with many subscriptions / with one", ratio, 0.85);

  const seconds = sized(30, 1);
  const roles = Object.entries(contender.roles);
  const before = roles.map(([, child]) => cpuSeconds([child]));
  await delay(seconds * 1000);
  const idle = Object.fromEntries(
    roles.map(([role, child], index) => [
      role,
      { percent: [(100 * (cpuSeconds([child]) - before[index])) / seconds], mib: [residentMiB(child)] },
    ]),
  );
  report.atMost(
    "idle % of a core",
    Math.max(...Object.values(report.table(`Idle ${name}: % of a core`, idle, "percent"))),
    3,
  );
  report.atMost("idle MiB", Math.max(...Object.values(report.table(`Idle ${name}: MiB`, idle, "mib"))), 300);
}

export async function tracing(stage, report) {
  let receivedBytes = 0;
  const collector = createServer((request, response) => {
    request.on("data", (chunk) => {
      receivedBytes += chunk.length;
    });
    request.on("end", () => response.end());
  });
  await once(collector.listen(0, "127.0.0.1"), "listening");
  stage.keep({ stop: () => collector.close().closeAllConnections() });
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_BSP_SCHEDULE_DELAY: "200",
  };
  const { ratio } = await besideDefault(stage, report, "Tracing every event: events/s", { name: "traced", env });
  if (receivedBytes === 0) throw new Error("No spans reached the collector");
  report.atLeast("traced rate / untraced", ratio, 0.65);
}

export async function tenfold(stage, report) {
  const [one, ten] = await Promise.all([startHooktender(stage), startHooktender(stage, { subscriptions: 10 })]);
  await warmUp(stage, one, ten);
  const events = sized(4000, 100);
  const cases = [
    { name: "base", contender: one, events },
    { name: "10x the events", contender: one, events: 10 * events },
    { name: "10x the body", contender: one, events, bytes: 10_240 },
    { name: "10x the subscriptions", contender: ten, events },
  ];
  const results = await interleave(cases, ({ contender, ...load }) => throughput(stage, contender, load), sized(3, 1));
  const { base, ...larger } = report.table(
    `CPU seconds, from a base of ${events} events of 1 KiB`,
    results,
    "cpuSeconds",
  );
  for (const [name, seconds] of Object.entries(larger)) report.atMost(`CPU at ${name} / base`, seconds / base, 11);
}

export async function soak(stage, report) {
  const contender = await startHooktender(stage, { flags: { historyMaxBytes: "96Mi" } });
  const samples = [];
  for (const end = Date.now() + sized(1_200_000, 0); Date.now() < end || samples.length < 4; ) {
    const { perSecond } = await throughput(stage, contender, { events: sized(50_000, 100) });
    samples.push({ perSecond, mib: residentMiB(contender.roles.ingest) + residentMiB(contender.roles.dispatcher) });
  }
  // The first quarter is left out: in it the delivery log grows to its limit.
  const quarter = (index) => {
    const own = samples.slice(Math.floor((index * samples.length) / 4), Math.floor(((index + 1) * samples.length) / 4));
    return { perSecond: own.map(({ perSecond }) => perSecond), mib: own.map(({ mib }) => mib) };
  };
  const [early, late] = [quarter(1), quarter(3)];
  const results = { "second quarter": early, "last quarter": late };
  report.table("20 minutes at full rate, the delivery log at its size limit: events/s", results, "perSecond");
  report.atLeast("late rate / early", median(late.perSecond) / median(early.perSecond), 0.9);
  report.table("The same: MiB of ingest and dispatcher together", results, "mib");
  report.atMost("late memory / early", median(late.mib) / median(early.mib), 1.1);
}
