import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startKafka } from "../testbed/kafka.ts";
import { until } from "../testbed/processes.ts";
import { NO_VIOLATIONS } from "./checker.ts";
import { startInstallation } from "./installation.ts";
import { copyProgram } from "./program.ts";
import { killDispatcher, oneOf, startTraffic } from "./traffic.ts";

// The checker must be able to fail: the same run is made with the program as it is and with a broken copy of it.

const COMMITS_EARLY = {
  file: "dispatcher/partition/partition.js",
  find: "this.#offsets.first() ?? ",
  replace: "",
};
const NO_ORDER_LOCK = {
  file: "dispatcher/partition/intake.js",
  find: "delivery.orderingKey = event.orderingKey",
  replace: "delivery.orderingKey = undefined",
};

let kafka;
beforeAll(async () => {
  kafka = await startKafka();
});
afterAll(() => kafka?.stop());

/** Starts a short run, and gives a function that kills the dispatcher under load and judges all so far. */
async function startRun(mutation) {
  const installation = await startInstallation({
    kafka,
    program: copyProgram(mutation),
    flags: { sessionTimeout: "2s" },
  });
  onTestFinished(installation.stop);
  const traffic = await startTraffic(installation, "mutants");
  onTestFinished(traffic.stop);
  const names = ["holding", "flaky"];
  await traffic.subscribe(names);
  const [dispatcher] = installation.dispatchers();
  return async (options) => {
    const enough = traffic.targets.requests.length + 300;
    traffic.publishers.start({ count: 8, perSecond: 200, pickAudience: oneOf(names) });
    await until("some deliveries", () => traffic.targets.requests.length > enough);
    await traffic.suffer("kill", (fault) => killDispatcher(dispatcher, fault));
    await dispatcher.restart();
    await traffic.nextDelivery("flaky", Date.now());
    return (await traffic.judge(options)).violations;
  };
}

test("the program as it is passes", async () => {
  const killAndJudge = await startRun();
  expect(await killAndJudge()).toEqual(NO_VIOLATIONS);
});

test("with the offset committed before deliveries end, the checker finds losses", async () => {
  const killAndJudge = await startRun(COMMITS_EARLY);
  let violations = NO_VIOLATIONS;
  // A kill loses something only if a commit has just passed deliveries that are still in memory.
  for (let kills = 0; kills < 10 && violations.lost.length === 0; kills++) {
    violations = await killAndJudge({ quietMs: 5000 });
  }
  expect(violations.lost).not.toEqual([]);
});

test("without the lock on ordering keys, the checker finds events out of order", async () => {
  const killAndJudge = await startRun(NO_ORDER_LOCK);
  const { outOfOrder, ...others } = await killAndJudge();
  expect(outOfOrder).not.toEqual([]);
  expect({ ...others, outOfOrder: [] }).toEqual(NO_VIOLATIONS);
});

test("a mutation that no longer fits the code is an error, not a pass", () => {
  expect(() => copyProgram({ ...COMMITS_EARLY, find: "no such code" })).toThrow("Update the mutation");
});
