import type { z } from "zod";
import { type EntryRank, isoTime, type LoggedEntry, newestFirst } from "../api/entry.ts";
import { ApiError } from "../api/error.ts";
import { type InternalRequest, MAX_INTERNAL_PAGE } from "../api/internal.ts";
import type { LogPage, PartialReason } from "../api/schemas.ts";
import { type Caller, RIGHTS } from "./access.ts";
import type { Context } from "./context.ts";
import { shownEntry } from "./disclosure.ts";
import { completeness, type Dispatchers } from "./dispatchers.ts";
import { filterOf, formatCursor, type pageQuery } from "./log-query.ts";

const DEFAULT_LIMIT = 100;

interface Merged extends Pick<LogPage, "total" | "totalIsLowerBound" | "completeSince"> {
  entries: LoggedEntry[];
  problems: PartialReason[];
}

export async function searchAll(dispatchers: Dispatchers, request: InternalRequest<"search">): Promise<Merged> {
  const { results, problems } = await dispatchers.gather("search", () => request);
  const pages = results.map(({ result }) => result);
  const entries = pages.flatMap((page) => page.entries);
  return {
    entries: entries.sort(newestFirst).slice(0, request.limit),
    total: pages.reduce((total, page) => total + page.total, 0),
    totalIsLowerBound: pages.some((page) => page.totalIsLowerBound),
    completeSince: reachOf(pages),
    problems,
  };
}

/** The time from which every partition that answered has all its entries. */
export function reachOf(partitions: { completeSince: number }[]): string | null {
  return partitions.length > 0 ? isoTime(Math.max(...partitions.map((each) => each.completeSince))) : null;
}

export async function logPage(
  context: Context,
  caller: Caller,
  query: z.infer<typeof pageQuery>,
  url: string,
): Promise<LogPage> {
  const { limit = DEFAULT_LIMIT, offset: skip = 0, cursor, ...filters } = query;
  if (cursor && skip > 0) throw new ApiError(400, "Give offset or cursor, not both. A nextPageUrl needs no offset.");
  const request = { scope: await caller.scope(RIGHTS.listEntries, query.namespace), filter: filterOf(filters) };

  const problems: PartialReason[] = [];
  let after = cursor?.after;
  for (let left = skip; left > 0; left -= MAX_INTERNAL_PAGE) {
    const step = Math.min(left, MAX_INTERNAL_PAGE);
    const skipped = await searchAll(context.dispatchers, { ...request, after, limit: step, count: false });
    problems.push(...skipped.problems);
    after = rankOf(skipped.entries.at(-1)) ?? after;
    if (skipped.entries.length < step) break;
  }

  // One more than the page tells whether there is a next one, which a total that is still growing cannot.
  const found = await searchAll(context.dispatchers, { ...request, after, limit: limit + 1, count: true });
  const entries = found.entries.slice(0, limit);
  const last = found.entries.length > limit ? rankOf(entries.at(-1)) : undefined;
  const offset = (cursor?.offset ?? skip) + entries.length;
  return {
    items: entries.map((entry) => shownEntry(entry, context.routes)),
    count: entries.length,
    total: found.total,
    totalIsLowerBound: found.totalIsLowerBound,
    nextOffset: last ? offset : null,
    nextPageUrl: last ? nextPageUrl(url, formatCursor({ after: last, offset })) : null,
    completeSince: found.completeSince,
    ...completeness([...problems, ...found.problems]),
  };
}

function rankOf(entry: LoggedEntry | undefined): EntryRank | undefined {
  return entry && { timestamp: entry.timestamp, partition: entry.partition, offset: entry.offset, tag: entry.tag };
}

/** A path, since behind a proxy or a port-forward the server does not know its own address. */
function nextPageUrl(url: string, cursor: string): string {
  const parameters = new URLSearchParams(url.replace(/^[^?]*/, ""));
  parameters.delete("offset");
  parameters.set("cursor", cursor);
  return `/logs?${parameters}`;
}
