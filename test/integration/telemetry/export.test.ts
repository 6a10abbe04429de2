import { afterEach, expect, test, vi } from "vitest";
import { startSpan, startTracing } from "../../../src/telemetry/tracing.ts";
import { webhookEvent } from "../../support/routes.ts";
import { outboundParts, replayOrder, routeTo, startSender, target } from "../delivery/rig.ts";

afterEach(() => vi.unstubAllEnvs());

async function startExporting(answer, variables = {}) {
  const collector = await target(answer);
  const all = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json", ...variables };
  for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value);
  const { logger, lines } = outboundParts();
  const { stop } = await startTracing({ serviceName: "hooktender-test", logger });
  const batches = () => collector.requests.flatMap(({ body }) => JSON.parse(body).resourceSpans);
  return { collector, lines, stop, batches, spans: () => batches().flatMap(({ scopeSpans }) => scopeSpans[0].spans) };
}

test("an attempt is one span, between the publisher's and the target's, with its phases and no secret", async () => {
  const { collector, stop, batches, spans } = await startExporting();
  const { url, requests } = await target(() => 503);
  const originTrace = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01` };
  const route = routeTo(`${url.replace("127.0.0.1", "target.test")}/in?sig=CANARY`);
  await startSender().send(route, { replay: replayOrder({ originTrace }) });
  await stop();

  const [, traceId, parentSpanId] = webhookEvent().trace.traceparent.split("-");
  expect(spans()).toMatchObject([{ traceId, parentSpanId, status: { code: 2 }, links: [{ traceId: "a".repeat(32) }] }]);
  const [span] = spans();
  expect(requests[0].headers.traceparent).toBe(`00-${traceId}-${span.spanId}-01`);
  expect(span.events.map(({ name }) => name).sort()).toEqual(["connect ended", "dns ended", "response ended"]);
  expect(JSON.stringify(batches())).toContain("hooktender-test");
  expect(JSON.stringify(batches())).not.toContain("CANARY");
  expect(collector.requests.map((request) => request.url)).toEqual(["/v1/traces"]);
});

test("a burst is exported whole, under the name that the environment gives", async () => {
  const { stop, batches, spans } = await startExporting(undefined, { OTEL_SERVICE_NAME: "renamed" });
  for (let count = 0; count < 5000; count++) startSpan("burst", { kind: "internal" }).end();
  await stop();
  expect(spans()).toHaveLength(5000);
  expect(batches()[0].resource.attributes).toContainEqual({ key: "service.name", value: { stringValue: "renamed" } });
});

test("the sampler's decision is passed on", async () => {
  const { stop } = await startExporting(undefined, { OTEL_TRACES_SAMPLER: "always_off" });
  const span = startSpan("quiet", { kind: "server" });
  await stop();
  expect(span).toMatchObject({ recording: false, headers: { traceparent: expect.stringMatching(/-00$/) } });
});

test("a collector that refuses is a warning, not a crash", async () => {
  const { stop, lines } = await startExporting(() => 400);
  startSpan("lost", { kind: "internal" }).end();
  await stop();
  expect(lines).toMatchObject([{ level: "warn" }]);
});

test("without an endpoint nothing is recorded", async () => {
  const { stop } = await startExporting(undefined, { OTEL_EXPORTER_OTLP_ENDPOINT: "" });
  expect(startSpan("none", { kind: "internal" }).recording).toBe(false);
  await stop();
});
