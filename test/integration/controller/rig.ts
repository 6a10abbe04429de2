import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Registry } from "prom-client";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { startController } from "../../../src/controller/controller.ts";
import { openFolderResources } from "../../../src/controller/files/folder-resources.ts";
import { AddressGuard } from "../../../src/delivery/address-guard.ts";
import { openEmbeddedLog } from "../../../src/log/embedded/embedded-log.ts";
import { topicsWithPrefix } from "../../../src/log/topics.ts";
import { followReports } from "../../../src/routes/follow-reports.ts";
import { followRoutes } from "../../../src/routes/follow-routes.ts";
import { generateKey, Keyring } from "../../../src/routes/keyring.ts";
import { startReporter } from "../../../src/routes/reporter.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { scratchFolder } from "../../testbed/processes.ts";

export const topics = topicsWithPrefix("test");

const ours = (kind, name, spec, metadata) => ({
  apiVersion: "hooktender.dev/v1alpha1",
  kind,
  metadata: { name, namespace: "shop", ...metadata },
  spec,
});
export const subscription = (name, spec, metadata) =>
  ours("WebhookSubscription", name, { target: { url: "https://example.com/in" }, ...spec }, metadata);
export const source = (name, spec, metadata) =>
  ours("WebhookSource", name, { auth: { type: "none" }, ...spec }, metadata);
export const replay = (name, spec, metadata) => ours("Replay", name, { subscription: "billing", ...spec }, metadata);
export const secret = (name, stringData, metadata) => ({
  apiVersion: "v1",
  kind: "Secret",
  metadata: { name, namespace: "shop", labels: { "hooktender.dev/secret": "true" }, ...metadata },
  stringData,
});

export const conditionIn = (object, type = "Ready") => object?.status?.conditions?.find((each) => each.type === type);

export function keptLogger() {
  const lines = [];
  return Object.assign(createLogger("debug", { write: (line) => lines.push(line) }), { text: () => lines.join("") });
}

/** A keyring that the test can replace with `keys.set(text)`. */
export function editableKeys(text = generateKey()) {
  let keyring = Keyring.parse(text);
  return Object.assign(() => keyring, { text, set: (next) => (keyring = Keyring.parse(next)) });
}

/** Stopped when the test ends, unless it was before. */
export function owned(thing) {
  const stop = thing.stop.bind(thing);
  let stopped;
  thing.stop = () => (stopped ??= stop());
  onTestFinished(thing.stop);
  return thing;
}

/** The embedded log, with `wipe()` to lose every topic and `outage` to fail every call. */
export function fragileLog() {
  const opened = [];
  const state = {
    outage: undefined,
    wipe: () => opened.push(openEmbeddedLog({ path: join(scratchFolder("log"), "log.db"), logger: keptLogger() })),
  };
  state.wipe();
  onTestFinished(() => Promise.all(opened.map((log) => log.close())));
  const method =
    (name) =>
    async (...args) => {
      if (state.outage) throw new Error(state.outage);
      return opened.at(-1)[name](...args);
    };
  return new Proxy(state, { get: (_, name) => (name in state ? state[name] : method(name)) });
}

export function manifestFolder(...objects) {
  const [path, dataDir, logger] = [scratchFolder("manifests"), scratchFolder("data"), keptLogger()];
  const file = join(path, "all.yaml");
  const write = (...all) => {
    writeFileSync(`${file}.tmp`, all.map((object) => stringify(object)).join("---\n"));
    renameSync(`${file}.tmp`, file);
  };
  write(...objects);
  return { path, file, write, logger, open: () => owned(openFolderResources({ path, dataDir, logger })) };
}

export function runController({ log, partitions = 3, logger = keptLogger(), ...options }) {
  const registry = new Registry();
  const reports = owned(followReports({ log, topics, logger }));
  const topicSettings = { partitions, retentionMs: 1, maxBodyBytes: 1024 };
  const guard = new AddressGuard({ allowCidrs: [], allowPrivate: false });
  const controller = owned(
    startController({ log, topics, topicSettings, guard, reports, logger, registry, ...options }),
  );
  const metric = async (name, what) =>
    (await registry.getSingleMetric(`hooktender_controller_${name}`).get()).values.find(
      ({ labels }) => labels.what === what,
    ).value;
  return { ...controller, reports, logger, metric };
}

/** Follows the routes and reports its position, as ingest does. */
export function runReplica({ log, keys }) {
  const logger = keptLogger();
  const routes = owned(followRoutes({ log, topics, keys, logger }));
  const reporter = owned(startReporter({ log, topics, routes, role: "ingest", logger }));
  return { routes, reporter, route: (name) => [...routes.all()].find((route) => route.name === name) };
}
