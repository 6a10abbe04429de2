import type { TraceHeaders, WebhookEvent } from "../log/records/event.ts";
import { startSpan } from "../telemetry/tracing.ts";
import type { ReplayTerms } from "./rules.ts";

/** Starts a trace for one replayed event. Its root span links to the original's trace, which may be days old. */
export function freshTrace(original: WebhookEvent, { uid, name }: Pick<ReplayTerms, "uid" | "name">): TraceHeaders {
  const span = startSpan("replay", {
    kind: "producer",
    links: [original.trace],
    attributes: { "hooktender.event.id": original.id, "hooktender.replay": name ?? uid },
  });
  span.end();
  return span.headers;
}
