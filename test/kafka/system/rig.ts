import { inject, onTestFinished } from "vitest";
import { startInstallation } from "../../faults/installation.ts";
import { copyProgram } from "../../faults/program.ts";
import { oneOf, startTraffic } from "../../faults/traffic.ts";
import { publish } from "../../support/hooktender.ts";
import { startTarget } from "../../support/target.ts";
import { until } from "../../testbed/processes.ts";

let program;

/** The roles as separate processes, on the project's broker unless `kafka` is given. They stop when the test ends. */
export async function install({ kafka = { brokers: inject("kafkaBrokers") }, replicas, flags } = {}) {
  program ??= copyProgram();
  // Long enough that a busy machine loses no session.
  const installation = await startInstallation({
    kafka,
    program,
    replicas,
    flags: { sessionTimeout: "20s", ...flags },
  });
  onTestFinished(installation.stop);
  const [[controller], [ingest], [dispatcher]] = [
    installation.controllers(),
    installation.ingests(),
    installation.dispatchers(),
  ];
  return {
    ...installation,
    controller,
    ingest,
    dispatcher,
    publish: (body, options) => publish(ingest.url, body, options),
  };
}

export async function targetFor(answer) {
  const target = await startTarget(answer);
  onTestFinished(target.stop);
  return target;
}

/** Publishers that do not stop until the traffic is judged, and targets of the behaviours that `names` start with. */
export async function putUnderLoad(installation, names) {
  const traffic = await startTraffic(installation, "system");
  onTestFinished(traffic.stop);
  await traffic.subscribe(names);
  traffic.publishers.start({ count: 16, perSecond: 150, pickAudience: oneOf(names) });
  const flows = async () => {
    const now = Date.now();
    for (const name of names) await traffic.nextDelivery(name, now);
  };
  await flows();
  return { ...traffic, flows };
}

/** Resolves with the ids of `count` acknowledged events. */
export async function publishMany(installation, count, bodyOf = (number) => `{"number":${number}}`) {
  const ids = [];
  let next = 0;
  const publisher = async () => {
    while (next < count) {
      const body = bodyOf(next++);
      // With a key, a try that was stored though it failed is not a second event.
      const headers = { "idempotency-key": crypto.randomUUID(), "content-type": "application/octet-stream" };
      ids.push(await until("an acknowledgement", async () => (await installation.publish(body, { headers })).id));
    }
  };
  await Promise.all(Array.from({ length: 32 }, publisher));
  return ids;
}

export const idsAt = (target) => target.requests.map(({ headers }) => headers["webhook-id"]);
