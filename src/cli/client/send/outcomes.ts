import type { Entry } from "../../../api/schemas.ts";
import { pause } from "../../../runtime/retry.ts";
import type { Management } from "../connection/management.ts";
import { isPassing } from "../failure.ts";

const POLL_MS = 500;
const MAX_SUBSCRIPTIONS = 10_000;
const STATES = "pending,delivered,deadLettered,failed,unmatched";

export interface Awaited {
  /** A repeated idempotency key makes no new entries, so it is the event that is looked for, not the request. */
  eventId: string;
  /** Unknown after a sync call or a fixed response. */
  subscriptions: number | undefined;
  timeoutMs: number;
}

/** The event's entries once all have ended, or as they stand when time is up. */
export async function awaitOutcomes(
  api: Management,
  { eventId, subscriptions, timeoutMs }: Awaited,
): Promise<{ entries: Entry[]; ended: boolean }> {
  const deadline = Date.now() + timeoutMs;
  let entries: Entry[] = [];
  for (; ; await pause(POLL_MS)) {
    const before = entries.length;
    try {
      const page = await api.entries({ eventId, isReplay: false, state: STATES }, MAX_SUBSCRIPTIONS);
      entries = page.items;
      const areAllThere =
        subscriptions === undefined ? !page.partial && entries.length === before : entries.length >= subscriptions;
      if (areAllThere && entries.length > 0 && entries.every(({ state }) => state !== "pending"))
        return { entries, ended: true };
    } catch (error) {
      if (!isPassing(error) || Date.now() >= deadline) throw error;
    }
    if (Date.now() >= deadline) return { entries, ended: false };
  }
}
