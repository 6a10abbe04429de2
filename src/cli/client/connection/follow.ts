import { LRUCache } from "lru-cache";
import type { Entry, LogPage } from "../../../api/schemas.ts";
import { backoffMs, pause } from "../../../runtime/retry.ts";
import { Failure, isPassing } from "../failure.ts";
import { note, warn } from "../terminal/output.ts";
import { counted } from "../terminal/wording.ts";
import { framesOf } from "./event-stream.ts";
import { type Management, type Query, warnIfPartial, withQuery } from "./management.ts";
import { bodyOf, chunksOf, objectIn } from "./transport.ts";

/** The server writes at least every 5 seconds. */
const SILENCE_MS = 20_000;
/** An entry is stamped when its event is accepted, but first logged when its first attempt ends. */
const LATE_ENTRY_MS = 5 * 60_000;
const MAX_CAUGHT_UP = 10_000;
const REMEMBERED = 50_000;
const MAX_RETRY_MS = 5000;

export interface FollowOptions {
  filter: Query;
  signal: AbortSignal;
  /** Called once the stream is open, so that nothing falls between the two. Gives earlier entries, oldest first. */
  start(from: { liveSinceMs: number }): Promise<Entry[]>;
}

/** Each new state of each entry, until the signal aborts. What a broken stream missed is read from the log. */
export async function* followEntries(api: Management, { filter, signal, start }: FollowOptions): AsyncGenerator<Entry> {
  const seen = new LRUCache<string, true>({ max: REMEMBERED });
  const liveSinceMs = await serverNow(api, filter);
  let newestMs = liveSinceMs;
  function* unseen(entries: Entry[]): Generator<Entry> {
    for (const entry of entries) {
      const key = `${entry.id} ${entry.state} ${entry.attemptCount}`;
      if (seen.has(key) || signal.aborted) continue;
      seen.set(key, true);
      newestMs = Math.max(newestMs, Date.parse(entry.timestamp));
      yield entry;
    }
  }

  let hasStarted = false;
  let failures = 0;
  let gap: { sinceMs: number; passesLeft: number } | undefined;
  while (!signal.aborted) {
    try {
      const response = await api.open({ path: withQuery("/log-stream", filter), signal });
      for await (const { event, data } of framesOf(chunksOf(response, SILENCE_MS))) {
        const fields = objectIn(data);
        if (event === "closed") break;
        if (event === "partial") warnIfPartial({ partialReasons: [fields as LogPage["partialReasons"][number]] });
        else if (event === "message" && fields) yield* unseen([fields as Entry]);
        else if (!hasStarted) {
          yield* unseen(await start({ liveSinceMs }));
          hasStarted = true;
        } else if (gap) {
          if (failures > 0) note("Reconnected.");
          failures = 0;
          const since = Math.max(liveSinceMs, gap.sinceMs - LATE_ENTRY_MS);
          const page = await api.entries({ ...filter, since }, MAX_CAUGHT_UP);
          if (page.nextPageUrl && Date.parse(page.items.at(-1)?.timestamp ?? "") > gap.sinceMs) {
            warn(`Of what came during the break, only the last ${counted(page.count, "entry", "entries")} are read.`);
          }
          yield* unseen(page.items.reverse());
          // The log is indexed a moment after the stream tells of an entry, so the next heartbeat looks once more.
          if (page.nextPageUrl || (!page.partial && --gap.passesLeft === 0)) gap = undefined;
        }
      }
      throw new Failure("unreachable", "The server ended the stream.");
    } catch (error) {
      if (signal.aborted) return;
      if (!hasStarted || !isPassing(error)) throw error;
      if (failures++ === 0) warn(`${error.message} Reconnecting.`);
      gap = { sinceMs: gap?.sinceMs ?? newestMs, passesLeft: 2 };
      await pause(backoffMs(failures, 250, MAX_RETRY_MS), signal);
    }
  }
}

/** By the server's clock, whose Date header has whole seconds only, and past every entry that is there already. */
async function serverNow(api: Management, filter: Query): Promise<number> {
  const response = await api.open({ path: withQuery("/logs", { ...filter, limit: 1 }) });
  const [newest] = (objectIn(await bodyOf(response)) as LogPage | undefined)?.items ?? [];
  return Math.max(Date.parse(response.headers.date ?? "") || Date.now(), newest ? Date.parse(newest.timestamp) + 1 : 0);
}
