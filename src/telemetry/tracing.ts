import {
  type Attributes,
  createTraceState,
  ROOT_CONTEXT,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import type { TraceHeaders } from "../log/records/event.ts";
import { randomHex } from "../runtime/random-hex.ts";
import type { Logger } from "./logger.ts";

const KINDS = {
  server: SpanKind.SERVER,
  client: SpanKind.CLIENT,
  producer: SpanKind.PRODUCER,
  consumer: SpanKind.CONSUMER,
  internal: SpanKind.INTERNAL,
};
const TRACEPARENT = /^(?:00(?=.{53}$)|(?!00|ff)[\da-f]{2})-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:$|-)/;
const TRACESTATE = /^[\x20-\x7e]{1,512}$/;

/** Times are Unix milliseconds. */
export interface SpanOptions {
  kind: keyof typeof KINDS;
  /** A bad or missing parent starts a new trace. */
  parent?: Partial<TraceHeaders>;
  links?: TraceHeaders[];
  attributes?: Attributes;
  startTime?: number;
}

export interface Span {
  /** What to pass on, so that the next span is a child of this one. */
  readonly headers: TraceHeaders;
  /** False when nothing is exported, so that callers can skip building attributes. */
  readonly recording: boolean;
  setAttributes(attributes: Attributes): void;
  addEvent(name: string, time?: number): void;
  fail(message: string): void;
  end(time?: number): void;
}

let tracer: Tracer | undefined;

/** Exports spans when the OTEL_* variables name an OTLP endpoint. Otherwise the SDK is not even loaded. */
export async function startTracing(options: { serviceName: string; logger: Logger }): Promise<{
  stop(): Promise<void>;
}> {
  const { env } = process;
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT?.trim() || env.OTEL_EXPORTER_OTLP_ENDPOINT?.trim();
  const disabled = env.OTEL_SDK_DISABLED?.trim().toLowerCase() === "true" || env.OTEL_TRACES_EXPORTER === "none";
  if (!endpoint || disabled) return { stop: async () => {} };

  const { startSdk } = await import("./tracing-sdk.ts");
  const stopSdk = startSdk(options.serviceName, options.logger);
  tracer = trace.getTracer("hooktender");
  return {
    stop() {
      tracer = undefined;
      return stopSdk();
    },
  };
}

export function startSpan(name: string, options: SpanOptions): Span {
  const parent = validTrace(options.parent);
  // The parent's own span id is passed on: one of ours, never exported, would cut the receiver's spans off the tree.
  if (!tracer) return new UnrecordedSpan(parent ?? newTrace());

  const span = tracer.startSpan(
    name,
    {
      kind: KINDS[options.kind],
      attributes: options.attributes,
      startTime: options.startTime,
      links: options.links?.flatMap((link) => {
        const linked = validTrace(link);
        return linked ? [{ context: contextOf(linked) }] : [];
      }),
    },
    parent ? trace.setSpanContext(ROOT_CONTEXT, contextOf(parent)) : ROOT_CONTEXT,
  );
  const { traceId, spanId, traceFlags } = span.spanContext();
  const headers: TraceHeaders = { traceparent: `00-${traceId}-${spanId}-0${traceFlags & 1}` };
  if (parent?.tracestate) headers.tracestate = parent.tracestate;
  if (!span.isRecording()) return new UnrecordedSpan(headers);
  return {
    headers,
    recording: true,
    setAttributes: (attributes) => void span.setAttributes(attributes),
    addEvent: (event, time) => void span.addEvent(event, time),
    fail: (message) => void span.setStatus({ code: SpanStatusCode.ERROR, message }),
    end: (time) => span.end(time),
  };
}

class UnrecordedSpan implements Span {
  readonly headers: TraceHeaders;
  readonly recording = false;

  constructor(headers: TraceHeaders) {
    this.headers = headers;
  }

  setAttributes(): void {}
  addEvent(): void {}
  fail(): void {}
  end(): void {}
}

function validTrace(given: Partial<TraceHeaders> | undefined): TraceHeaders | undefined {
  if (typeof given?.traceparent !== "string" || !TRACEPARENT.test(given.traceparent)) return undefined;
  const { tracestate } = given;
  // A later version may append fields, which a reader of version 00 must drop.
  const traceparent = given.traceparent.startsWith("00") ? given.traceparent : `00${given.traceparent.slice(2, 55)}`;
  return typeof tracestate === "string" && TRACESTATE.test(tracestate) ? { traceparent, tracestate } : { traceparent };
}

function contextOf({ traceparent, tracestate }: TraceHeaders): SpanContext {
  return {
    traceId: traceparent.slice(3, 35),
    spanId: traceparent.slice(36, 52),
    traceFlags: Number.parseInt(traceparent.slice(53), 16),
    traceState: tracestate ? createTraceState(tracestate) : undefined,
    isRemote: true,
  };
}

/** Marked as sampled, or a receiver that follows its parent's decision would record nothing. */
function newTrace(): TraceHeaders {
  const ids = randomHex(24);
  return { traceparent: `00-${ids.slice(0, 32)}-${ids.slice(32)}-01` };
}
