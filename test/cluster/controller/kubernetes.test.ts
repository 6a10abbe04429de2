import { setTimeout as delay } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openKubernetesResources } from "../../../src/controller/kubernetes/kubernetes-resources.ts";
import { checkSpec } from "../../../src/resources/check-spec.ts";
import { KINDS } from "../../../src/resources/kinds.ts";
import { resourcesConformance } from "../../integration/controller/conformance.ts";
import {
  conditionIn,
  fragileLog,
  keptLogger,
  owned,
  replay,
  runController,
  runReplica,
  secret,
  source,
  subscription,
} from "../../integration/controller/rig.ts";
import { startApiServer } from "../../testbed/api-server.ts";
import { ACCEPTED, REJECTED } from "../../unit/resources/verdicts.ts";

let server;
let namespaces = 0;
beforeAll(async () => {
  server = await startApiServer();
  await server.call("POST", "/api/v1/namespaces", { metadata: { name: "shop" } });
});
afterAll(() => server?.stop());

const collectionOf = ({ apiVersion, kind, metadata }) =>
  `/${apiVersion === "v1" ? "api" : "apis"}/${apiVersion}/namespaces/${metadata.namespace}/${KINDS[kind]?.plural ?? `${kind.toLowerCase()}s`}`;
const pathOf = (object) => `${collectionOf(object)}/${object.metadata.name}`;
const fetched = async (object) => (await server.call("GET", pathOf(object))).body;
const readyOf = async (object) => conditionIn(await fetched(object));
const remove = (object) => server.call("DELETE", pathOf(object));

async function apply(...objects) {
  for (const object of objects) {
    let answer = await server.call("POST", collectionOf(object), object);
    if (answer.status === 409) answer = await server.call("PATCH", pathOf(object), object);
    if (answer.status >= 300) throw new Error(answer.body.message);
  }
}

async function freshNamespace() {
  const namespace = `team-${++namespaces}`;
  await server.call("POST", "/api/v1/namespaces", { metadata: { name: namespace } });
  const start = (options) =>
    owned(openKubernetesResources({ kubeconfig: server.kubeconfig, namespace, logger: keptLogger(), ...options }));
  const open = async (options) => {
    const resources = start(options);
    await expect.poll(() => resources.waitingFor()).toBeUndefined();
    return resources;
  };
  const recorded = async () =>
    JSON.stringify((await server.call("GET", `/api/v1/namespaces/${namespace}/events`)).body.items);
  return { namespace, here: { namespace }, start, open, recorded, apply, remove };
}

async function running(options) {
  const world = await freshNamespace();
  const log = fragileLog();
  const control = async (more) => {
    const logger = keptLogger();
    const resources = await world.open({ watchNamespaces: [world.namespace], logger, ...options, ...more });
    return { resources, ...runController({ log, resources, keys: resources.keys, logger }) };
  };
  const controller = await control();
  return { ...world, log, control, controller, ...runReplica({ log, keys: controller.resources.keys }) };
}

describe("conformance", () => resourcesConformance(freshNamespace));

describe("the CRDs", () => {
  const tried = (object) => server.call("POST", `${collectionOf(object)}?dryRun=All&fieldValidation=Strict`, object);

  test.each(ACCEPTED)("accept $spec, with the same defaults as a file gets", async (object) => {
    const { body } = await tried(object);
    expect(body.message).toBeUndefined();
    expect(body.spec).toEqual(checkSpec(object.kind, object.spec).spec);
  });

  test.each(REJECTED)("reject %j", async (object, words) =>
    expect((await tried(object)).body.message).toContain(words),
  );

  test("let nothing of a Replay change but suspend", async () => {
    const object = replay("fixed", { eventIds: ["a"], edit: { mergePatch: { a: 1 } } });
    await apply(object);
    const patched = async (spec) => (await server.call("PATCH", pathOf(object), { spec })).body.message;
    expect(await patched({ suspend: true })).toBeUndefined();
    for (const spec of [
      { dryRun: true },
      { eventIds: null },
      { eventTypes: ["a"] },
      { edit: { mergePatch: { a: 2 } } },
    ]) {
      expect(await patched(spec)).toContain("only suspend can be changed");
    }
  });
});

test("Secrets: missing, broken, mended and rotated, with no value ever shown", async () => {
  const { namespace, here, route, recorded, controller } = await running();
  const target = {
    url: "https://example.com/in?path=%2Fx&sig=CANARY",
    headers: [{ name: "Authorization", valueFrom: { name: "keys", key: "token" } }],
  };
  const billing = subscription("billing", { target, secretRef: { name: "keys", key: "secret" } }, here);
  await apply(source("orders", {}, here), billing);
  await expect
    .poll(() => readyOf(billing))
    .toMatchObject({
      status: "False",
      reason: "SecretNotFound",
      message: expect.stringContaining(`kubectl label secret keys -n ${namespace} hooktender.dev/secret=true`),
    });
  await expect.poll(() => route("billing")?.broken).toContain("Secret keys");

  await apply(secret("keys", { token: "CANARY\nCANARY", secret: "one\n" }, here));
  await expect
    .poll(() => readyOf(billing))
    .toMatchObject({ reason: "SecretInvalid", message: expect.stringContaining("key token of Secret keys") });
  await expect.poll(recorded).toContain("SecretInvalid");
  const whileBroken = JSON.stringify((await fetched(billing)).status);

  await apply(secret("keys", { token: "CANARY\n" }, here));
  await server.kubectl(["wait", "--for=condition=Ready", "-n", namespace, "whsub/billing", "--timeout=90s"]);
  expect(route("billing")).toMatchObject({
    target: { url: target.url, headers: [{ value: "CANARY" }] },
    signingSecrets: ["one"],
  });
  expect(route("billing").pauses).toEqual([{ from: expect.any(Number), until: expect.any(Number) }]);
  await apply(secret("keys", { secret: "two\none" }, here));
  await expect.poll(() => route("billing").signingSecrets).toEqual(["two", "one"]);

  const table = await server.kubectl(["get", "hooktender", "-n", namespace, "-o", "wide"]);
  expect(table).toMatch(/billing +True +True +async +https:\/\/example.com +0/);
  expect(table).toContain(`/webhook/${namespace}/orders`);
  expect([whileBroken, table, await recorded(), controller.logger.text()].join()).not.toContain("CANARY");
});

test("a Service is granted in its own namespace and refused in another", async () => {
  const { namespace, here, route } = await running({ watchNamespaces: [] });
  const service = (name, metadata, spec) => ({
    apiVersion: "v1",
    kind: "Service",
    metadata: { name, ...metadata },
    spec: { selector: { app: name }, ports: [{ port: 80 }], ...spec },
  });
  const to = (name, url) => subscription(name, { target: { url } }, here);
  const [own, foreign] = [
    to("own", `http://api.${namespace}.svc/in`),
    to("foreign", "http://api.shop.svc.cluster.local/in"),
  ];
  await apply(service("api", { namespace: "shop" }), own, foreign, to("pods", "http://pods/in"));
  await expect.poll(() => readyOf(own)).toMatchObject({ status: "False", reason: "ServiceNotFound" });
  await expect
    .poll(() => readyOf(foreign))
    .toMatchObject({ status: "False", message: expect.stringContaining("in another namespace") });

  const labels = {
    "kubernetes.io/service-name": "pods",
    "service.kubernetes.io/headless": "",
    "endpointslice.kubernetes.io/managed-by": "endpointslice-controller.k8s.io",
  };
  const slice = {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name: "pods-1", namespace, labels },
    addressType: "IPv4",
    endpoints: [{ addresses: ["10.1.0.7"] }],
  };
  await apply(service("api", here), service("pods", here, { clusterIP: "None" }), slice);
  await expect.poll(() => readyOf(own)).toMatchObject({ status: "True" });
  expect(route("own").services[0].addresses).toEqual([(await fetched(service("api", here))).spec.clusterIP]);
  await expect
    .poll(() => route("pods").services)
    .toEqual([{ host: "pods", qualifiedHost: `pods.${namespace}.svc`, addresses: ["10.1.0.7"] }]);
});

test("a standby takes over from a leader that stops, and writes nothing that is settled", async () => {
  const { here, control, controller, recorded } = await running();
  const objects = [
    source("orders", {}, here),
    subscription("billing", { suspend: true }, { ...here, annotations: { "hooktender.dev/retry-now": "1" } }),
  ];
  await apply(...objects);
  await expect
    .poll(async () => (await fetched(objects[1])).status)
    .toMatchObject({ lastHandledRetryNow: "1", conditions: [{ reason: "Suspended" }, {}] });
  await expect.poll(recorded).toMatch(/Taking events.*Suspended|Suspended.*Taking events/);
  const snapshot = async () => [await recorded(), ...(await Promise.all(objects.map(fetched)))];
  const before = await snapshot();

  const standby = await control();
  await expect.poll(standby.waitingFor).toBeUndefined();
  expect(standby.resources.get("WebhookSource", here.namespace, "orders")).toBeDefined();
  expect(await standby.metric("leader")).toBe(0);
  await controller.stop();
  await expect.poll(() => standby.metric("leader")).toBe(1);
  await expect.poll(standby.waitingFor).toBeUndefined();
  await delay(3000);
  expect([await standby.metric("writes_total", "route"), await standby.metric("writes_total", "status")]).toEqual([
    0, 0,
  ]);
  expect(await snapshot()).toEqual(before);
});

test("a leader steps down when its Lease is taken, and takes it back once the holder has been silent for its duration", async () => {
  const { here, controller } = await running({ leaseSeconds: 6 });
  await expect.poll(() => controller.metric("leader")).toBe(1);
  const lease = {
    apiVersion: "coordination.k8s.io/v1",
    kind: "Lease",
    metadata: { name: "hooktender-controller", ...here },
  };
  const takenAt = performance.now();
  // The holder's clock is far ahead, which must not matter.
  await apply({
    ...lease,
    spec: { holderIdentity: "killed", leaseDurationSeconds: 3, renewTime: "2099-01-01T00:00:00.000000Z" },
  });
  await expect.poll(() => controller.metric("leader")).toBe(0);
  await expect.poll(() => controller.metric("leader")).toBe(1);
  expect(performance.now() - takenAt).toBeGreaterThan(3000);
  expect((await fetched(lease)).spec.holderIdentity).not.toBe("killed");
});

test("works with no more than the documented rights, and says which it lacks", async () => {
  const { namespace, here, start, recorded } = await freshNamespace();
  await apply({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "controller", ...here } });
  const token = await server.kubectl(["create", "token", "controller", "-n", namespace]);
  const resources = start({ kubeconfig: server.kubeconfigFor(token.trim()), watchNamespaces: [namespace] });
  const { waitingFor } = runController({ log: fragileLog(), resources, keys: resources.keys });
  await expect.poll(waitingFor).toContain('cannot list resource "webhooksubscriptions"');

  const rule = (group, kinds, verbs) => ({ apiGroups: [group], resources: kinds, verbs });
  const plurals = Object.values(KINDS).map(({ plural }) => plural);
  const rbac = { apiVersion: "rbac.authorization.k8s.io/v1", metadata: { name: "controller", ...here } };
  const rules = [
    rule("hooktender.dev", plurals, ["list", "watch"]),
    rule(
      "hooktender.dev",
      plurals.map((plural) => `${plural}/status`),
      ["patch"],
    ),
    rule("hooktender.dev", ["replays"], ["delete"]),
    rule("", ["secrets", "services"], ["list", "watch"]),
    rule("discovery.k8s.io", ["endpointslices"], ["list", "watch"]),
    rule("", ["namespaces"], ["get"]),
    rule("", ["events", "secrets"], ["create"]),
    rule("coordination.k8s.io", ["leases"], ["create", "get", "update"]),
  ];
  const binding = {
    roleRef: { kind: "Role", name: "controller" },
    subjects: [{ kind: "ServiceAccount", name: "controller", ...here }],
  };
  await apply(
    { ...rbac, kind: "Role", rules },
    { ...rbac, kind: "RoleBinding", ...binding },
    subscription("billing", {}, here),
  );
  await expect.poll(recorded).toContain("has no WebhookSource");
  expect(await readyOf(subscription("billing", {}, here))).toMatchObject({ status: "True", reason: "NoSource" });
});

test("a deleted sealing key is made again, and an API server restart is survived", async () => {
  const { here, controller, routes, route, start } = await running();
  const [old, fresh] = [subscription("old", {}, here), subscription("fresh", {}, here)];
  await apply(old);
  await expect.poll(() => route("old")).toBeDefined();
  const [{ ids }, { offset }] = [controller.resources.keys(), routes.position];
  await remove(secret("hooktender-sealing-key", {}, here));
  await expect.poll(() => routes.position.offset).toBeGreaterThan(offset);
  expect(controller.resources.keys().ids).not.toEqual(ids);

  await server.stopApiServer();
  const late = start();
  await expect.poll(() => late.waitingFor()).toContain("ECONNREFUSED");
  expect(route("old")).toBeDefined();
  await server.restartApiServer();
  await remove(old);
  await apply(fresh);
  await expect.poll(() => [...routes.all()].map(({ name }) => name)).toEqual(["fresh"]);
  await expect.poll(() => readyOf(fresh)).toMatchObject({ status: "True" });
  await expect.poll(() => late.waitingFor()).toBeUndefined();
});
