// How soon a resource is Ready on a real API server, and what a restart of the controller writes.
import { setTimeout as delay } from "node:timers/promises";
import { basics, signedSubscription } from "../../test/support/manifests.ts";
import { startSystem } from "../../test/support/system.ts";
import { run, until } from "../../test/testbed/processes.ts";
import { interleave, sized } from "../harness/measure.js";
import { quiet } from "../harness/usage.js";

const SUBSCRIPTIONS = "/apis/hooktender.dev/v1alpha1/namespaces/shop/webhooksubscriptions";
const isReady = ({ status }) => status?.conditions?.some((each) => each.type === "Ready" && each.status === "True");

export async function apply(stage, report) {
  const system = stage.keep(await startSystem());
  const { call } = system.apiServer;
  await system.apply(basics());
  let created = 0;
  const next = () => signedSubscription(`subscription-${created++}`, `${stage.target.url}/0`);
  const timeOne = async () => {
    const input = next();
    const start = performance.now();
    await system.kubectl(["apply", "-f", "-"], { input });
    const applied = performance.now() - start;
    while (!isReady((await call("GET", `${SUBSCRIPTIONS}/${input.metadata.name}`)).body)) {
      if (performance.now() - start > 120_000) throw new Error("The subscription never became Ready");
      await delay(5);
    }
    return { applied, ratio: (performance.now() - start) / applied };
  };
  const timeSeveral = (name) => interleave([{ name }], timeOne, sized(9, 1));

  const results = await timeSeveral("on an empty cluster");
  const count = sized(1000, 10);
  while (created < count) await Promise.all(Array.from({ length: 10 }, () => call("POST", SUBSCRIPTIONS, next())));
  await until("all to be Ready", async () => (await call("GET", SUBSCRIPTIONS)).body.items.every(isReady), 600_000);
  await quiet(system.controllers);
  Object.assign(results, await timeSeveral(`beside ${count} subscriptions`));
  report.table("kubectl apply: ms", results, "applied");
  report.atMost(
    "time to Ready / to apply",
    Math.max(...Object.values(report.table("Time to Ready / time to apply", results, "ratio"))),
    3,
  );

  const stored = async () => {
    const { stdout } = await run("kcat", ["-Q", "-b", system.kafka.brokers[0], "-t", "hooktender.config:0:-1"]);
    const versions = (await call("GET", SUBSCRIPTIONS)).body.items.map(({ metadata }) => metadata.resourceVersion);
    return { configEnd: Number(/offset (\d+)/.exec(stdout)[1]), versions };
  };
  const before = await stored();
  await system.controllers[0].stop("SIGTERM");
  const controller = await system.start("controller");
  await controller.until("it lead", async () => /^hooktender_controller_leader 1/m.test(await controller.metrics()));
  await controller.ready();
  await quiet([controller]);
  const after = await stored();
  const rewritten = after.versions.filter((version, index) => version !== before.versions[index]).length;
  report.atMost(
    "routes and statuses written by a controller restart",
    after.configEnd - before.configEnd + rewritten,
    0,
  );
}
