import { expect, onTestFinished, test } from "vitest";
import { encodeComplete, encodeRoute } from "../../../src/routes/config-record.ts";
import { followRoutes } from "../../../src/routes/follow-routes.ts";
import { generateKey, Keyring } from "../../../src/routes/keyring.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { SimulatedLog } from "../dispatcher/simulated-log.ts";
import { route, simulate, topics } from "../dispatcher/simulation.ts";
import { withNewerVersion } from "./fixtures.ts";

/** Each makes something newer, and returns what an upgrade would do: make it readable again. */
const NEWER = {
  "a parked delivery": (log) => raise(log.records(topics.pending).find(({ headers }) => headers)),
  "a record of the delivery log": (log) => raise(log.records(topics.attempts).at(-1)),
  "a commit": (log) => raise(log.commit),
};

function raise(record) {
  const original = { ...record };
  Object.assign(record, withNewerVersion(record));
  return () => Object.assign(record, original);
}

test.each(Object.keys(NEWER))("a dispatcher that inherits %s of a newer format says so, and loses nothing", (what) =>
  simulate([route({ ordering: "key", suspended: true })], async (simulation) => {
    const ids = [simulation.publish({ orderingKey: "a", idempotencyKey: "order-1" })];
    simulation.start();
    await simulation.run(1000);
    simulation.crash({ wipe: true });
    const upgrade = NEWER[what](simulation.log);
    simulation.routes.set(route({ ordering: "key" }));
    ids.push(simulation.publish({ orderingKey: "a" }));
    simulation.start();
    await simulation.run(5000);
    expect(simulation.requests).toEqual([]);
    expect(JSON.stringify(simulation.errors)).toMatch("Upgrade Hooktender");

    upgrade();
    await simulation.run(20_000);
    expect(simulation.requests.map(({ id }) => id)).toEqual(ids);
  }),
);

test("a route of a newer format is not taken for a deleted one: the last config stays, marked as stale", async () => {
  const log = new SimulatedLog();
  const keyring = Keyring.parse(generateKey());
  const record = encodeRoute(route(), 1, keyring);
  log.store(topics.config, record);
  log.store(topics.config, encodeComplete(1));
  const routes = followRoutes({ log, topics, keys: () => keyring, logger: createLogger("silent") });
  onTestFinished(() => routes.stop());
  await expect.poll(() => routes.position).toEqual({ epoch: 1, offset: 1 });

  log.store(topics.config, withNewerVersion(record));
  await expect.poll(() => routes.waitingFor() ?? "").toMatch("Upgrade Hooktender");
  expect([routes.position, routes.subscription("uid-billing")]).toEqual([{ epoch: 1, offset: 1 }, route()]);
});
