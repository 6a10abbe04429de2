import { z } from "zod";
import { type EntryRank, formatEntryId, type LoggedEntry, parseEntryId } from "../api/entry.ts";
import type { EntryFilter } from "../api/internal.ts";
import { entryStates } from "../api/schemas.ts";
import type { EntryState } from "../log/records/attempts.ts";

export interface Cursor {
  after: EntryRank;
  /** How many entries came before the next one. */
  offset: number;
}

const MAX_LIMIT = 1000;
const MAX_OFFSET = 100_000;
const ISO_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

/** An optional parameter, read by a function that gives undefined for text that it does not accept. */
export function parameter<T>(expected: string, read: (text: string) => T | undefined): z.ZodOptional<z.ZodType<T>> {
  return z
    .string({ error: "must be given once" })
    .describe(expected.replace(/^./, (first) => first.toUpperCase()))
    .transform((text, context) => {
      const value = read(text);
      if (value === undefined) context.addIssue({ code: "custom", message: `must be ${expected}` });
      return value as T;
    })
    .optional();
}

export function wholeNumber(min: number, max: number): z.ZodOptional<z.ZodType<number>> {
  return parameter(`a whole number from ${min} to ${max}`, (digits) =>
    /^\d+$/.test(digits) && Number(digits) >= min && Number(digits) <= max ? Number(digits) : undefined,
  );
}

export function text(what: string): z.ZodOptional<z.ZodType<string>> {
  return parameter(what, (value) => value || undefined);
}

const flag = parameter("true or false", (value) => (/^(true|false)$/.test(value) ? value === "true" : undefined));
const status = wholeNumber(0, 999);
const time = parameter("a time such as 2026-01-31T09:00:00Z, a date, or Unix milliseconds", readTime);

export const filterQuery = z.strictObject({
  id: parameter("an entry's id, which starts with ent_", parseEntryId),
  eventId: text("an event id"),
  idempotencyKey: text("an idempotency key"),
  requestId: text("a request id"),
  traceId: text("a trace id"),
  namespace: text("a namespace's name"),
  source: text("a source's name"),
  subscription: text("a subscription's name"),
  eventType: text("an event type, spelled in full"),
  state: parameter(`one of ${entryStates.join(", ")}, or several joined by commas`, readStates),
  statusCode: status,
  "statusCode[gte]": status,
  "statusCode[lte]": status,
  attemptCount: wholeNumber(0, 1_000_000),
  signatureValid: flag,
  timestamp: time,
  since: time,
  until: time,
  replay: text("a Replay's name or UID"),
  isReplay: flag,
  replayed: flag,
});

export const pageQuery = filterQuery.extend({
  limit: wholeNumber(1, MAX_LIMIT),
  offset: wholeNumber(0, MAX_OFFSET),
  cursor: parameter("the cursor from a nextPageUrl", parseCursor),
});

export function filterOf(query: z.infer<typeof filterQuery>): EntryFilter {
  const { id, state, statusCode, "statusCode[gte]": gte, "statusCode[lte]": lte, timestamp, ...rest } = query;
  const tightest = (pick: typeof Math.max, ...bounds: (number | undefined)[]): number | undefined => {
    const given = bounds.filter((bound) => bound !== undefined);
    return given.length > 0 ? pick(...given) : undefined;
  };
  return {
    ...rest,
    key: id,
    states: state,
    minStatus: tightest(Math.max, statusCode, gte),
    maxStatus: tightest(Math.min, statusCode, lte),
    since: tightest(Math.max, timestamp, query.since),
    until: tightest(Math.min, timestamp, query.until),
  };
}

/** For the live stream, what the history's SQL does for stored entries. */
export function matches(entry: LoggedEntry, filter: EntryFilter): boolean {
  const is = <T>(wanted: T | undefined, actual: T | undefined): boolean => wanted === undefined || wanted === actual;
  const within = (min: number | undefined, max: number | undefined, value = Number.NaN): boolean =>
    (min === undefined || value >= min) && (max === undefined || value <= max);
  return (
    is(filter.namespace, entry.namespace) &&
    is(filter.subscription, entry.subscription) &&
    is(filter.subscriptionUid, entry.subscriptionUid) &&
    is(filter.source, entry.source) &&
    is(filter.eventId, entry.eventId) &&
    is(filter.idempotencyKey, entry.idempotencyKey ?? entry.eventId) &&
    is(filter.requestId, entry.requestId) &&
    is(filter.traceId, entry.traceId) &&
    is(filter.eventType, entry.eventType) &&
    is(filter.attemptCount, entry.attemptCount) &&
    is(filter.signatureValid, entry.signatureValid) &&
    is(filter.isReplay, entry.replay !== undefined) &&
    is(filter.replayed, entry.replayed) &&
    (is(filter.replay, entry.replay?.uid) || is(filter.replay, entry.replay?.name)) &&
    (filter.states?.includes(entry.state) ?? true) &&
    (!filter.key || formatEntryId(filter.key) === formatEntryId(entry)) &&
    within(filter.minStatus, filter.maxStatus, entry.statusCode) &&
    within(filter.since, filter.until, entry.timestamp)
  );
}

export function formatCursor({ after, offset }: Cursor): string {
  return `${offset}~${after.timestamp}~${formatEntryId(after)}`;
}

function parseCursor(cursor: string): Cursor | undefined {
  const [, offset, timestamp, id = ""] = /^(\d{1,15})~(-?\d{1,16}(?:\.\d+)?)~(.+)$/.exec(cursor) ?? [];
  const key = parseEntryId(id);
  return key && { offset: Number(offset), after: { ...key, timestamp: Number(timestamp) } };
}

function readTime(given: string): number | undefined {
  // Ten digits would be Unix seconds, and taken as milliseconds would silently mean 1970.
  if (/^(0|\d{12,15})$/.test(given)) return Number(given);
  // A plus sign that was not percent-encoded arrives as a space.
  const iso = given.replace(/ (?=\d\d:\d\d$)/, "+");
  const parsed = ISO_TIME.test(iso) ? Date.parse(iso) : Number.NaN;
  return Number.isNaN(parsed) ? undefined : parsed;
}

function readStates(list: string): EntryState[] | undefined {
  const states = list.split(",").map((name) => entryStates.find((state) => state === name));
  return states.every((state) => state !== undefined) ? states : undefined;
}
