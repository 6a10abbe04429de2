import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { freePort, scratchFolder, startProcess, tool } from "./processes.ts";

/** Jaeger with memory storage, on loopback. `otlpEndpoint` is a value for OTEL_EXPORTER_OTLP_ENDPOINT. */
export async function startJaeger() {
  const [otlp, query, grpcQuery] = await Promise.all([1, 2, 3].map(async () => `127.0.0.1:${await freePort()}`));
  const config = join(scratchFolder("jaeger"), "config.yaml");
  writeFileSync(
    config,
    stringify({
      service: {
        extensions: ["jaeger_storage", "jaeger_query"],
        pipelines: { traces: { receivers: ["otlp"], exporters: ["jaeger_storage_exporter"] } },
        telemetry: { metrics: { level: "none" } },
      },
      extensions: {
        jaeger_storage: { backends: { memory: { memory: { max_traces: 100_000 } } } },
        jaeger_query: { storage: { traces: "memory" }, http: { endpoint: query }, grpc: { endpoint: grpcQuery } },
      },
      receivers: { otlp: { protocols: { http: { endpoint: otlp } } } },
      exporters: { jaeger_storage_exporter: { trace_storage: "memory" } },
    }),
  );
  const jaeger = startProcess(await tool("jaeger"), ["--config", config]);
  const otlpEndpoint = `http://${otlp}`;
  const queryUrl = `http://${query}`;
  await jaeger.until(
    "Jaeger to answer",
    async () => (await fetch(`${queryUrl}/api/services`)).ok && (await fetch(otlpEndpoint)),
  );
  return {
    otlpEndpoint,
    queryUrl,
    /** `{ spans, processes }` as Jaeger's query API gives them, or undefined while it has no span of the trace. */
    async trace(id) {
      const response = await fetch(`${queryUrl}/api/traces/${id}`);
      return (await response.json()).data?.[0];
    },
    stop: () => jaeger.stop(),
  };
}
