import fc from "fast-check";
import { expect, test } from "vitest";
import { startSpan } from "../../../src/telemetry/tracing.ts";

const IDS = "4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7";
const headersAfter = (parent) => startSpan("test", { kind: "server", parent }).headers;

test("with no SDK a trace is passed on as it came", () => {
  const parent = { traceparent: `00-${IDS}-00`, tracestate: "a=b" };
  expect(startSpan("test", { kind: "server", parent })).toMatchObject({ headers: parent, recording: false });
});

test("a later version is read as version 00, and a bad tracestate is dropped", () =>
  expect(headersAfter({ traceparent: `01-${IDS}-01-more`, tracestate: "a\r\nb" })).toEqual({
    traceparent: `00-${IDS}-01`,
  }));

test.each([
  undefined,
  `ff-${IDS}-01`,
  `00-${IDS}-01-more`,
  `00-${IDS}-01\n`,
  `00-${IDS.toUpperCase()}-01`,
  `00-${IDS.slice(0, 33)}${"0".repeat(16)}-01`,
])("%j starts a new trace", (traceparent) => {
  const headers = headersAfter({ traceparent, tracestate: "a=b" });
  expect(headers).toEqual({ traceparent: expect.not.stringMatching(/4bf92f3577/i) });
});

test("whatever comes in, a valid and distinct trace goes out", () => {
  const seen = new Set();
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (text) => {
      const { traceparent } = headersAfter({ traceparent: text });
      expect(traceparent).toMatch(/^00-[\da-f]{32}-[\da-f]{16}-01$/);
      seen.add(traceparent);
    }),
    { seed: 1, numRuns: 600 },
  );
  expect(seen.size).toBe(600);
});
