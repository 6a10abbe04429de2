type Filters = Record<string, string | undefined>;

export const DEAD_LETTERS = { state: "deadLettered", replayed: "false" };

const SEARCHED = ["id", "eventId", "requestId", "traceId", "idempotencyKey", "eventType"];

/** The filter for whatever was pasted into the search box, in place of the last search. */
export function searchFilter(given: string): Filters {
  const text = given.trim();
  const none = Object.fromEntries(SEARCHED.map((name) => [name, undefined]));
  const [, named, value] = /^(key|type):\s*(.+)$/s.exec(text) ?? [];
  if (named) return { ...none, [named === "key" ? "idempotencyKey" : "eventType"]: value };
  const traceId = /^(?:00-)?([\da-f]{32})(?:-[\da-f]{16}-[\da-f]{2})?$/.exec(text)?.[1];
  if (traceId) return { ...none, traceId };
  const name = { ent_: "id", evt_: "eventId", req_: "requestId" }[text.slice(0, 4)];
  return { ...none, [name ?? "eventType"]: text };
}

/** A status filter as the status menu writes it: `404`, or `500-599`. */
export function statusChoice(filters: Filters): string | undefined {
  const { statusCode, "statusCode[gte]": gte, "statusCode[lte]": lte } = filters;
  return statusCode ?? (gte || lte ? `${gte ?? 0}-${lte ?? 999}` : undefined);
}

export function statusFilter(choice: string): Filters {
  const [gte, lte] = choice.includes("-") ? choice.split("-") : [];
  return { statusCode: gte ? undefined : choice, "statusCode[gte]": gte, "statusCode[lte]": lte };
}

/** A time in any of the API's spellings, in Unix milliseconds. */
export function timeOf(given: string | undefined): number | undefined {
  const time = new Date(/^\d+$/.test(given ?? "") ? Number(given) : (given ?? "")).getTime();
  return Number.isNaN(time) ? undefined : time;
}
