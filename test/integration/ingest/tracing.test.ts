import { afterEach, expect, it, vi } from "vitest";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { startTracing } from "../../../src/telemetry/tracing.ts";
import { sourceRoute, subscriptionRoute } from "../../support/routes.ts";
import { startHarness, targetForTest } from "./harness.ts";

const TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736";
const PUBLISHER_SPAN_ID = "00f067aa0ba902b7";

afterEach(() => vi.unstubAllEnvs());

it("continues the publisher's trace through a server span and a producer span into the record", async () => {
  const collector = await targetForTest();
  vi.stubEnv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.url);
  vi.stubEnv("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json");
  const tracing = await startTracing({ serviceName: "ingest", logger: createLogger("silent") });
  const { publish, records } = await startHarness([sourceRoute(), subscriptionRoute()]);
  const headers = { traceparent: `00-${TRACE_ID}-${PUBLISHER_SPAN_ID}-01`, authorization: "Bearer CANARY" };
  await publish({ path: "/webhook/shop/orders?code=CANARY", headers });
  await tracing.stop();

  const spans = collector.requests.flatMap(({ body }) => JSON.parse(body).resourceSpans[0].scopeSpans[0].spans);
  const [producer, server] = spans;
  expect(spans).toMatchObject([
    { name: "send test.events", traceId: TRACE_ID, parentSpanId: server.spanId },
    { name: "POST /webhook/{namespace}/{source}", traceId: TRACE_ID, parentSpanId: PUBLISHER_SPAN_ID },
  ]);
  expect((await records())[0].event.trace.traceparent).toBe(`00-${TRACE_ID}-${producer.spanId}-01`);
  expect(JSON.stringify(spans)).not.toContain("CANARY");
});
