import { isoTime, type LoggedEntry, publicEntry } from "../api/entry.ts";
import type { Attempt, Entry } from "../api/schemas.ts";
import { EVENT_GONE } from "../api/stored-event.ts";
import { maskHeaders, Scrubber } from "../delivery/masking.ts";
import type { AttemptReport } from "../log/records/attempts.ts";
import type { EventRecord } from "../log/records/event.ts";
import type { Routes, SourceRoute, ValueLocation } from "../routes/route.ts";
import type { Context, ResourceView } from "./context.ts";
import { isRedactedField, REDACTED, redactJson } from "./redaction.ts";

/** What may be shown of one event's contents. Whenever that is in doubt, nothing is. */
export type Disclosure =
  { withheld: string } | { withheld?: undefined; body: Buffer; fields: string[]; scrub(text: string): string };

/** Looking for each value in each header and excerpt has to stay cheap. */
const MAX_SCRUBBED_VALUES = 200;
const HEADERS_WITHOUT_CONTENT = /^(content-(type|length)|date|retry-after|user-agent|x-webhook-(attempt|replay))$/i;

/** The source's present `redactFields` apply, so that adding a field also hides it in past events. */
export function disclose(stored: EventRecord | undefined, { routes, resources }: Context): Disclosure {
  if (!stored) return { withheld: EVENT_GONE };
  const { event, body } = stored;
  const source = routes.source(event.namespace, event.source);
  if (source?.namespaceUid !== event.namespaceUid) {
    return { withheld: `The source ${event.source} is gone, so its redactFields are unknown. Create it again.` };
  }
  const fields = source.redactFields;
  if (source.broken && !agreesWithSpec(source, resources)) {
    return { withheld: `The source ${event.source} is not valid, so its redactFields are unknown. Mend it.` };
  }
  if (fields.length === 0) return { body, fields, scrub: (text) => text };
  const redacted = body.length === 0 ? { text: "", values: [] } : redactJson(body, fields);
  if (!redacted) return { withheld: "The source has redactFields, and this body is not JSON that they can apply to." };
  const values = [...new Set(redacted.values)];
  const scrubber = values.length <= MAX_SCRUBBED_VALUES ? new Scrubber(values) : undefined;
  return {
    body: redacted.text.includes(REDACTED) ? Buffer.from(redacted.text) : body,
    fields,
    scrub: (text) => scrubber?.scrub(text) ?? REDACTED,
  };
}

/** A spec that could not be compiled may ask for redaction that its route knows nothing of, or misspell it. */
function agreesWithSpec(source: SourceRoute, resources: ResourceView): boolean {
  const listed = resources
    .list()
    .sources.find((each) => each.namespace === source.namespace && each.name === source.name);
  const asked = Object.entries(listed?.spec ?? {}).flatMap(([key, value]) => (/^redact/i.test(key) ? value : []));
  return listed !== undefined && asked.every((field) => source.redactFields.includes(field));
}

/** A source can take the idempotency key or the type from a field that it also redacts. */
export function shownEntry(logged: LoggedEntry, routes: Routes): Entry {
  const entry = publicEntry(logged);
  const source = routes.source(logged.sourceNamespace ?? logged.namespace, logged.source);
  const hides = (location: ValueLocation | undefined): boolean =>
    location !== undefined && "field" in location && isRedactedField(location.field, source?.redactFields ?? []);
  if (!source?.redactFields.length) return entry;
  if (logged.idempotencyKey !== undefined && hides(source.eventId)) entry.idempotencyKey = REDACTED;
  if (logged.eventType !== undefined && hides(source.eventType ?? { field: "type" })) entry.eventType = REDACTED;
  return entry;
}

export function shownHeaders(headers: Record<string, string>, disclosure: Disclosure): Record<string, string> {
  const shown = Object.entries(maskHeaders(headers)).flatMap(([name, value]) => {
    if (HEADERS_WITHOUT_CONTENT.test(name)) return [[name, value]];
    return disclosure.withheld === undefined ? [[name, disclosure.scrub(value)]] : [];
  });
  return Object.fromEntries(shown);
}

/** Targets quote what they were sent, so their answers are guarded like the payload. */
export function shownAttempt(attempt: AttemptReport, disclosure: Disclosure): Attempt {
  const { request, response } = attempt;
  return {
    number: attempt.number,
    startedAt: isoTime(attempt.startedAt),
    durationMs: attempt.durationMs,
    statusCode: attempt.statusCode,
    error: attempt.error,
    request: { method: request.method, url: request.url, headers: shownHeaders(request.headers, disclosure) },
    response: response && {
      headers: shownHeaders(response.headers, disclosure),
      truncated: response.truncated,
      ...shownExcerpt(response.excerpt, disclosure),
    },
    timings: attempt.timings,
  };
}

function shownExcerpt(excerpt: string, disclosure: Disclosure): { excerpt: string } | { withheld: string } {
  if (disclosure.withheld !== undefined) return { withheld: disclosure.withheld };
  if (disclosure.fields.length === 0 || excerpt === "") return { excerpt };
  const redacted = redactJson(excerpt, disclosure.fields);
  if (redacted) return { excerpt: disclosure.scrub(redacted.text) };
  return { withheld: "The source has redactFields, and this response is not whole JSON that they can apply to." };
}
