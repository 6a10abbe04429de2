import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startApiServer } from "../testbed/api-server.ts";
import { startJaeger } from "../testbed/jaeger.ts";
import { startKafka } from "../testbed/kafka.ts";
import { scratchFolder, until } from "../testbed/processes.ts";
import { startHooktender } from "./hooktender.ts";

/**
 * Hooktender as it runs in a cluster, without the pods: a real API server and Kafka, and each role a process of its own,
 * with one dispatcher for each partition. `flags` go to every role.
 */
export async function startSystem({
  partitions = 3,
  controllers = 1,
  jaeger: traced = false,
  controllerManager,
  flags,
} = {}) {
  const started = [];
  const keep = async (starting) => {
    const part = await starting;
    started.push(part);
    return part;
  };
  const stop = () => Promise.all(started.map((part) => part.stop()));
  try {
    const servers = [
      keep(startApiServer({ controllerManager })),
      keep(startKafka()),
      traced ? keep(startJaeger()) : undefined,
    ];
    await Promise.allSettled(servers);
    const [apiServer, kafka, jaeger] = await Promise.all(servers);
    const env = jaeger && { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.otlpEndpoint, OTEL_BSP_SCHEDULE_DELAY: "200" };
    const sealingKeyFile = join(scratchFolder("key"), "keys");
    /** Starts one more process. Pass an earlier one's `flags` to bring it back with its ordinal and data. */
    const start = (role, own) => {
      const access = role === "controller" ? { kubeconfig: apiServer.kubeconfig } : { sealingKeyFile };
      const common = { brokers: kafka.brokers, partitions, allowCidr: "127.0.0.0/8", sessionTimeout: "6s" };
      return keep(startHooktender(role, { ...common, ...access, ...flags, ...own }, { env }));
    };
    const times = (count, role, own = () => ({})) =>
      Promise.all(Array.from({ length: count }, (_, index) => start(role, own(index))));
    const [controlling, [ingest], dispatchers] = await Promise.all([
      times(controllers, "controller"),
      times(1, "ingest"),
      times(partitions, "dispatcher", (ordinal) => ({ ordinal })),
    ]);

    // What the kubelet does for a Secret volume.
    const keyPath = "/api/v1/namespaces/default/secrets/hooktender-sealing-key";
    const keys = await until("the sealing key", async () => (await apiServer.call("GET", keyPath)).body.data?.keys);
    writeFileSync(sealingKeyFile, Buffer.from(keys, "base64"));
    await Promise.all([...controlling, ingest, ...dispatchers].map((each) => each.ready()));

    const system = {
      apiServer,
      kafka,
      jaeger,
      controllers: controlling,
      ingest,
      dispatchers,
      start,
      stop,
      kubectl: apiServer.kubectl,
      publish: (body, options) => system.ingest.publish(body, options),
      api: (path, init) => system.controllers.find((each) => each.running()).api(path, init),
      /** Applies the objects, with their namespaces, and waits until their sources and subscriptions are Ready. */
      async apply(objects) {
        const names = new Set(objects.map(({ metadata }) => metadata.namespace));
        const namespaces = [...names].map((name) => ({ apiVersion: "v1", kind: "Namespace", metadata: { name } }));
        await apiServer.kubectl(["apply", "-f", "-"], { input: [...namespaces, ...objects] });
        const routed = objects.filter(({ kind }) => kind.startsWith("Webhook"));
        if (routed.length === 0) return;
        await apiServer.kubectl(["wait", "--for=condition=Ready", "--timeout=120s", "-f", "-"], { input: routed });
      },
    };
    await until("each dispatcher to own its partition", async () => {
      const status = await system.api("/system/status");
      const owned = status.replicas.filter(({ role }) => role === "dispatcher").map((each) => each.partitions.length);
      return (
        owned.length === partitions &&
        owned.every((count) => count === 1) &&
        status.partitions.every(({ problem }) => !problem)
      );
    });
    return system;
  } catch (error) {
    await stop();
    throw error;
  }
}
