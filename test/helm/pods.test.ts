// One cluster and one release, through its life: each test starts from what the one before it left.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { startCluster } from "../testbed/pods/cluster.ts";
import { until } from "../testbed/processes.ts";
import { MONITORING, render } from "./chart.ts";
import { startPrometheus } from "./prometheus.ts";
import { ROLE_PODS, releaseIn, resource, shellBlocks } from "./release.ts";

const PUBLISHER = fileURLToPath(new URL("publisher.js", import.meta.url));
const WAIT = ["--wait", "--timeout=10m"];
const TOKEN = ["--oauth2-bearer", "publisher-token"];
const [, INSTALL, TOUR] = shellBlocks("README.md", "Install on Kubernetes");

let cluster;
let release;

const poll = (read) => expect.poll(read, { timeout: 240_000, interval: 1000 });
const shell = (command) => cluster.exec("bash", ["-c", command]);
const podsOf = (role) => release.pods(`${ROLE_PODS},app.kubernetes.io/component=${role}`);
const logOf = ({ metadata }) => release.kubectl(`logs -n hooktender ${metadata.name}`);
const openSource = (name, namespace = "shop") => resource("WebhookSource", namespace, name, { auth: { type: "none" } });
const toBilling = (name, source, namespace = "shop") =>
  resource("WebhookSubscription", namespace, name, {
    sources: [source],
    target: { url: `http://billing.shop.svc/${name}` },
    retryPolicy: { initialDelay: "1s" },
  });

beforeAll(async () => {
  cluster = await startCluster();
  release = releaseIn(cluster);
});
afterAll(() => cluster?.stop());
beforeEach(({ onTestFailed }) => onTestFailed(async () => console.error(await release.describe())));

test("the README's install and `helm test` pass under the restricted level, and no pod restarts", async () => {
  await release.kubectl("create namespace hooktender");
  await release.kubectl("label namespace hooktender pod-security.kubernetes.io/enforce=restricted");
  await shell(`${INSTALL[0]} --timeout=10m`);
  expect(await shell(`${INSTALL[1]} --logs`)).toContain("signature is valid");

  await expect(release.kubectl("run plain -n hooktender --image=none")).rejects.toThrow(/violates PodSecurity/);
  expect(await release.pods()).toHaveLength(2 + 2 + 3);
  expect(await release.restarts()).toEqual([]);
  await poll(() => release.kubectl("get hooktender,secrets,roles -n hooktender")).not.toContain("self-test");
});

test("the README's tour: publish, a dead letter, a Replay and the trace", async () => {
  const printed = {};
  // A person would run these two again until they show something.
  const awaited = { "hooktender logs": /deadLettered/, "api/traces": /hooktender-dispatcher/ };
  for (const command of TOUR) {
    const [, expected] = Object.entries(awaited).find(([words]) => command.includes(words)) ?? [];
    if (command.endsWith("&")) {
      const background = cluster.start("bash", ["-c", `exec ${command.slice(0, -1)}`]);
      onTestFinished(() => background.stop());
    } else if (expected) await poll(async () => (printed[command] = await shell(command))).toMatch(expected);
    else printed[command] = await shell(command);
  }
  const outputOf = (words) => Object.entries(printed).find(([command]) => command.includes(words))[1];

  const { id } = JSON.parse(outputOf("curl"));
  expect(outputOf("hooktender logs")).toContain("order.paid");
  expect(outputOf("logs deployment/billing")).toBe(`/hooks ${id} {"type": "order.paid"}\n`);
  expect((await release.get("replay after-outage -n shop")).status).toMatchObject({ matched: 1, delivered: 1 });
  const { processes } = JSON.parse(outputOf("api/traces")).data[0];
  expect(Object.values(processes).map(({ serviceName }) => serviceName)).toContain("hooktender-ingest");
});

test("someone on call runs logs, replay and doctor, and can reach nothing else", async () => {
  await release.kubectl("create serviceaccount pager -n shop");
  const bind = (flags) => release.kubectl(`create rolebinding pager --serviceaccount=shop:pager ${flags}`);
  await bind("-n shop --clusterrole=hooktender-on-call");
  await bind("-n hooktender --role=hooktender-management-access");
  const config = parse(readFileSync(cluster.kubeconfig, "utf8"));
  config.users[0].user.token = (await release.kubectl("create token pager -n shop")).trim();
  const env = { KUBECONFIG: join(cluster.folder, "pager") };
  writeFileSync(env.KUBECONFIG, JSON.stringify(config));
  const asPager = (words) => release.kubectl(words, { env });

  const { items } = JSON.parse(await asPager("hooktender logs -n shop --state deadLettered -o json"));
  expect(await asPager(`hooktender logs ${items[0].id} -n shop --payload`)).toContain("order.paid");
  await asPager("hooktender replay billing -n shop --from history --yes");
  expect(await release.received()).toHaveLength(2);
  await asPager("hooktender doctor -n shop");
  await release.kubectl("hooktender doctor");

  await expect(asPager("hooktender logs -n hooktender")).rejects.toThrow(/may not list deliveries/);
  for (const words of [
    "get secrets -n shop",
    "annotate webhooksubscription billing -n shop changed=yes",
    "port-forward -n hooktender hooktender-kafka-0 9092",
    "get --raw /api/v1/namespaces/hooktender/services/hooktender-jaeger:query/proxy/",
  ]) {
    await expect(asPager(words)).rejects.toThrow(/forbidden/i);
  }
});

test("the built-in view and edit roles take in Hooktender's", async () => {
  const may = async (role, words) =>
    (await release.kubectl(`auth can-i -n shop --as=${role} ${words}`).catch(({ stdout }) => stdout)).trim();
  for (const role of ["view", "edit"]) {
    await release.kubectl(`create rolebinding ${role} -n shop --clusterrole=${role} --user=${role}`);
  }
  await poll(() => may("view", "list webhooksubscriptions")).toBe("yes");
  await poll(() => may("edit", "create webhooksubscriptions")).toBe("yes");
  expect(await may("view", "create replays")).toBe("no");
  expect(await may("edit", "patch webhooksubscriptions --subresource=status")).toBe("no");
});

test("a Service in another namespace is refused, and a namespace goes although its Secret went first", async () => {
  await release.kubectl("create namespace other");
  await release.kubectl("create secret generic signing -n other --from-literal=key=0123456789abcdef0123456789");
  await release.kubectl("label secret signing -n other hooktender.dev/secret=true");
  const foreign = toBilling("foreign", "in", "other");
  foreign.spec.secretRef = { name: "signing", key: "key" };
  await release.applyReady(openSource("in", "other"));
  await release.apply(foreign);
  await poll(async () => (await release.get("webhooksubscription foreign -n other")).status.conditions).toContainEqual(
    expect.objectContaining({
      type: "Ready",
      status: "False",
      reason: "AddressRefused",
      message: expect.stringContaining("Service shop/billing is in another namespace"),
    }),
  );
  await release.publish("other/in", "must not arrive");

  await release.kubectl("delete secret signing -n other");
  await release.kubectl("delete namespace other --timeout=60s");
  expect((await release.received()).filter(({ path }) => path === "/foreign")).toEqual([]);
});

test("under load: no API writes; then a rollout, a lost pod and a new partition fail and lose nothing", async () => {
  const names = ["load-0", "load-1", "load-2"];
  await release.applyReady(openSource("load"), ...names.map((name) => toBilling(name, "load")));
  const subscription = (name) => release.get(`webhooksubscription ${name} -n shop`);
  const before = await Promise.all(names.map(subscription));
  const writes = () => cluster.writes().filter(({ user }) => user.username.includes(":hooktender:"));
  const writesBefore = writes().length;

  const publisher = cluster.start("node", [PUBLISHER, await release.ingestUrl("shop/load")]);
  onTestFinished(() => publisher.stop());
  const answers = () => publisher.output().split("\n").slice(0, -1).map(JSON.parse);
  const publishMore = (count) => poll(() => answers().length).toBeGreaterThan(answers().length + count);
  await publishMore(300);
  const written = writes().slice(writesBefore);
  expect(new Set(written.map(({ objectRef }) => objectRef.resource))).toEqual(new Set(["leases"]));

  const uids = async () => (await release.pods()).map(({ metadata }) => metadata.uid);
  const firstPods = await uids();
  const values = { jaeger: { enabled: true }, extraEnv: [{ name: "ROLL", value: "1" }] };
  await release.helm("upgrade", values, ...WAIT);
  await poll(async () => (await uids()).filter((uid) => firstPods.includes(uid))).toEqual([]);

  const { partition } = before[0].status;
  await release.kubectl(`delete pod -n hooktender hooktender-dispatcher-${partition} --grace-period=1`);
  await release.helm("upgrade", { ...values, partitions: 4 }, ...WAIT);
  await poll(async () => (await podsOf("controller")).length).toBe(2);
  await release.applyReady(toBilling("late", "load"));
  expect((await subscription("late")).status.partition).toBe(3);
  await publishMore(25);
  await publisher.stop("SIGTERM");

  expect(answers().filter(({ status }) => status !== 202)).toEqual([]);
  const owed = answers().flatMap(({ id, subscriptions }) =>
    [...names, ...(subscriptions > names.length ? ["late"] : [])].map((name) => `/${name} ${id}`),
  );
  expect(owed.at(-1)).toContain("/late");
  await poll(async () => {
    const arrived = new Set((await release.received()).map(({ path, id }) => `${path} ${id}`));
    return owed.filter((delivery) => !arrived.has(delivery)).length;
  }).toBe(0);
  const settled = ({ spec, metadata, status }) => [spec, metadata.generation, status.partition];
  expect((await Promise.all(names.map(subscription))).map(settled)).toEqual(before.map(settled));
  expect(await release.restarts()).toEqual([]);

  await expect(release.helm("upgrade", values)).rejects.toThrow(/cannot go from 4 to 3: a Kafka topic cannot shrink/);
});

test("Prometheus scrapes every pod, and has every metric of the dashboard, the rules and the manual", async () => {
  const { ofKind, named } = await render({ ...MONITORING, partitions: 4 });
  const [serviceMonitor] = ofKind("ServiceMonitor");
  const [prometheusRule] = ofKind("PrometheusRule");
  const { api, query, stop } = await startPrometheus(cluster, { serviceMonitor, prometheusRule });
  onTestFinished(() => stop());
  const by = async (label, expression) =>
    Object.fromEntries((await query(expression)).map(({ metric, value }) => [metric[label], Number(value[1])]));
  await poll(() => by("role", 'sum by (role) (up{job="hooktender"})')).toEqual({
    controller: 2,
    ingest: 2,
    dispatcher: 4,
  });
  await poll(() => by("pod", "sum by (pod) (hooktender_partition_lag * 0 + 1)")).toEqual(
    Object.fromEntries([0, 1, 2, 3].map((ordinal) => [`hooktender-dispatcher-${ordinal}`, 1])),
  );
  expect(await query('hooktender_deliveries_total{namespace="shop", subscription="late"}')).not.toEqual([]);

  const { panels } = JSON.parse(named("ConfigMap", "monitoring").data["hooktender.json"]);
  const variables = { job: "hooktender", namespace: ".*", subscription: ".*", __rate_interval: "1m", __range: "1h" };
  const expressions = [...panels.flatMap(({ targets = [] }) => targets), ...prometheusRule.spec.groups[0].rules].map(
    ({ expr }) => expr.replace(/\$(\w+)/g, (_, name) => variables[name]),
  );
  for (const expression of expressions) await query(expression);
  const scraped = Object.keys(await api("metadata"));
  const used = expressions.join().match(/\w+(?={)/g);
  expect(used.filter((name) => name !== "up" && !scraped.includes(name.replace(/_bucket$/, "")))).toEqual([]);
  const manual = readFileSync(new URL("../../docs/monitoring.md", import.meta.url), "utf8");
  expect(manual.match(/(?<=^\| `)hooktender_\w+/gm).sort()).toEqual(
    scraped.filter((name) => name.startsWith("hooktender_")).sort(),
  );
  await poll(() => query('ALERTS{severity="critical"}')).toEqual([]);
});

test("while Kafka is stopped, pods say so and a subscription deletes at once; its route goes later", async () => {
  await release.kubectl("scale statefulset hooktender-kafka -n hooktender --replicas=0");
  await release.kubectl("wait --for=delete pod/hooktender-kafka-0 -n hooktender --timeout=4m");
  await release.kubectl("delete webhooksubscription late -n shop --timeout=20s");
  await release.kubectl("delete pod hooktender-dispatcher-3 -n hooktender --grace-period=1");
  await poll(() => logOf({ metadata: { name: "hooktender-dispatcher-3" } })).toMatch(/Waiting.*kafka|kafka.*Waiting/i);

  await release.kubectl("scale statefulset hooktender-kafka -n hooktender --replicas=1");
  await poll(() => release.publish("shop/load", "after Kafka is back")).toMatchObject({ subscriptions: 3 });
  await release.kubectl(`wait --for=condition=Ready pods -n hooktender --selector=${ROLE_PODS} --timeout=4m`);
  expect(await release.restarts()).toEqual([]);
});

test("the manual's commands rotate the sealing key", async () => {
  const keys = async () => atob((await release.get("secret hooktender-sealing-key -n hooktender")).data.keys);
  const old = await keys();
  const blocks = shellBlocks("docs/production.md", "The sealing key");
  const [refresh, rotate] = blocks.map((commands) => commands.join("\n"));
  await shell(`set -e; sleep() { ${refresh}; command sleep 3; }\n${rotate}\n${refresh}`);
  expect(await keys()).toMatch(/^\S{44}\n$/);
  expect(await keys()).not.toBe(old);

  await release.applyReady(openSource("resealed"), toBilling("resealed", "resealed"));
  const { id } = await until("ingest to take an event", () => release.publish("shop/resealed", "sealed anew"), 240_000);
  await poll(release.received).toContainEqual(expect.objectContaining({ path: "/resealed", id }));
});

test("2,000 unrelated Secrets of 100 KB barely move the controllers' memory", async () => {
  const residentMiB = async () => {
    const texts = await Promise.all((await podsOf("controller")).map((pod) => release.ops(pod, "/metrics")));
    return Math.max(...texts.map((text) => /^process_resident_memory_bytes (\d+)/m.exec(text)[1] / 2 ** 20));
  };
  const before = await residentMiB();
  const { url, authority, token } = cluster.apiServer;
  const secret = { metadata: { generateName: "unrelated-" }, stringData: { filler: "x".repeat(100_000) } };
  const curl = ["--silent", "--parallel", "--parallel-max", "4", "--cacert", authority, "--oauth2-bearer", token];
  const posts = ["--json", "@-", "--output", "/dev/null", `${url}/api/v1/namespaces/default/secrets?n=[1-2000]`];
  const statuses = await cluster.exec("curl", [...curl, "--write-out", "%{http_code} ", ...posts], { input: secret });
  expect(statuses).toBe("201 ".repeat(2000));
  await release.applyReady(openSource("after-secrets"));
  expect((await residentMiB()) - before).toBeLessThan(30);
});

test("after an uninstall and a lost sealing key, an install with other options serves the same resources", async () => {
  await release.kubectl("create namespace doomed");
  await release.applyReady(openSource("in", "doomed"));
  await cluster.helm(["uninstall", "hooktender", "-n", "hooktender", ...WAIT]);
  await release.kubectl("delete namespace doomed --wait=false");
  await release.kubectl("delete secret hooktender-sealing-key -n hooktender");
  await poll(() => release.pods()).toEqual([]);
  await poll(() => release.kubectl("get namespaces")).not.toContain("doomed");

  const values = (controllers) => ({
    partitions: 4,
    watchNamespaces: ["shop"],
    networkPolicy: { enabled: true },
    controller: { replicas: controllers, ingress: { enabled: true, host: "console.example.com" } },
    ingest: { autoscaling: { enabled: true, minReplicas: 1 } },
    dispatcher: { replicas: 1, cache: { persistent: true } },
  });
  await release.helm("install", values(0));
  await poll(async () => logOf((await podsOf("dispatcher"))[0])).toContain("the sealing key, which is missing");
  await release.helm("upgrade", values(1));
  await release.kubectl("wait --for=create secret/hooktender-sealing-key -n hooktender --timeout=4m");
  // As the manual advises: any change to a pod makes the kubelet refresh its volumes now.
  await release.kubectl(`annotate pods -n hooktender --selector=${ROLE_PODS} hooktender.dev/refreshed=1`);
  await release.kubectl(`wait --for=condition=Ready pods -n hooktender --selector=${ROLE_PODS} --timeout=4m`);

  await poll(() => release.publish("shop/orders", "again", ...TOKEN)).toMatchObject({ subscriptions: 1 });
  await poll(release.received).toContainEqual(expect.objectContaining({ path: "/hooks", body: "again" }));
  await poll(() => release.kubectl("hooktender logs -n shop --state deadLettered")).toContain("order.paid");
  await cluster.helm(["test", "hooktender", "-n", "hooktender"]);
  expect(await release.restarts()).toEqual([]);
});
