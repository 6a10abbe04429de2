import type { StoredRecord } from "../../log/port.ts";
import { decodeAttempts, type EntryUpdate } from "../../log/records/attempts.ts";
import { decodeEvent } from "../../log/records/event.ts";
import { decodePending, PENDING_MARKER, type PendingChange } from "../../log/records/pending.ts";
import { readRetained } from "../../log/scan.ts";
import { persist } from "../../runtime/retry.ts";
import { DUPLICATE_WINDOW_MS, sightingOf } from "../cache/duplicate-window.ts";
import type { PartitionCache } from "../cache/partition-cache.ts";
import { type Checkpoint, decodeCheckpoint } from "./checkpoint.ts";
import type { PartitionContext } from "./partition-context.ts";
import { decodeOurs, reportFailure } from "./trouble.ts";

/** Publishers repeat an event within moments, so the keys of the last events are restored before any other is read. */
const LAST_KEYS_MS = 5000;
const MAX_LAST_EVENTS = 20_000;
/** These are restored in the background, before the rest. */
const RECENT_KEYS_MS = 600_000;

/** Where earlier owners left a partition. */
export interface Inheritance {
  checkpoint: Checkpoint;
  eventsEnd: number;
  pendingEnd: number;
  attemptsEnd: number;
}

export async function findInheritance(context: PartitionContext): Promise<Inheritance> {
  const { log, topics, partition, membership, logger, signal } = context;
  const [commit, events, attempts, marker] = await persist(
    () =>
      Promise.all([
        membership.committed(partition),
        log.range(topics.events, partition),
        log.range(topics.attempts, partition),
        log.append(topics.pending, partition, PENDING_MARKER),
      ]),
    signal,
    reportFailure(context, "recover"),
  );
  const recreated = commit !== undefined && commit.offset > events.end;
  if (recreated)
    logger.error({ committed: commit.offset, ...events }, "The events topic was cut short; reading it anew");
  const checkpoint = decodeCheckpoint(recreated ? undefined : commit);
  if (!commit || recreated) checkpoint.offset = events.start;
  if (checkpoint.pendingFrom > marker) checkpoint.pendingFrom = 0;
  if (checkpoint.attemptsFrom > attempts.end) checkpoint.attemptsFrom = 0;
  return { checkpoint, eventsEnd: events.end, pendingEnd: marker + 1, attemptsEnd: attempts.end };
}

/** Learns which deliveries past the committed offset need no sending. It reads only the last moments of each topic. */
export async function findHandled(context: PartitionContext, cache: PartitionCache, found: Inheritance): Promise<void> {
  const { offset: committed, pendingFrom, attemptsFrom } = found.checkpoint;
  const isAhead = (offset: number): boolean => offset >= committed && offset < found.eventsEnd;
  await readPending(context, cache, pendingFrom, found.pendingEnd, (changes) => {
    for (const change of changes) {
      if (change.kind !== "park") continue;
      const { offset, recipient, event, orderingKey } = change.delivery;
      if (isAhead(offset)) cache.handled.add(offset, recipient.uid, event.id);
      if (orderingKey !== undefined) cache.handled.withParkedKeys.add(recipient.uid);
    }
  });
  // The last record is always read: if a newer version wrote it, that must show before anything is sent.
  const from = Math.max(0, Math.min(attemptsFrom, found.attemptsEnd - 1));
  await readAttempts(context, cache, from, found.attemptsEnd, ({ offset, subscriptionUid, eventId, state }) => {
    if (subscriptionUid && state !== "pending" && isAhead(offset)) cache.handled.add(offset, subscriptionUid, eventId);
  });
}

/** Saves its progress, so that a long rebuild goes on where it was after a restart or a lost session. */
export function restoreBacklog(context: PartitionContext, cache: PartitionCache, found: Inheritance): Promise<void> {
  const { lineage, pendingFrom } = found.checkpoint;
  // A kept cache is no fresher than it was until it has read every tombstone since.
  const { pendingOffset = 0, attemptsOffset = 0, savedAt = Date.now() } = cache.resumesAt ?? {};
  // A deposed owner's late write is in no cache, yet counts as handled, so all that `findHandled` read is read again.
  return readPending(context, cache, Math.min(pendingOffset, pendingFrom), found.pendingEnd, (changes, reached) => {
    cache.parked.apply(changes);
    cache.save({ lineage, pendingOffset: reached, attemptsOffset, savedAt });
  });
}

/** From the events just before the committed one, since their log entries can lie any distance back. */
export async function restoreLastKeys(
  context: PartitionContext,
  cache: PartitionCache,
  { attemptsEnd, checkpoint: { offset: to } }: Inheritance,
): Promise<void> {
  if (to === 0 || attemptsEnd <= (cache.resumesAt?.attemptsOffset ?? 0)) return;
  const topic = context.topics.events;
  let lastAt = Date.now();
  await readInto(context, cache, { topic, from: to - 1, to }, ([last]) => {
    lastAt = last?.timestamp ?? lastAt;
  });
  const from = Math.max(to - MAX_LAST_EVENTS, await offsetAt(context, topic, lastAt - LAST_KEYS_MS));
  await readInto(context, cache, { topic, from, to }, (records) => {
    for (const record of records.filter(({ headers }) => mentionsKeys(headers?.hooktender))) {
      const stored = decodeOurs(context, topic, record, decodeEvent);
      for (const recipient of stored?.recipients ?? []) {
        const sighting = stored && sightingOf({ ...stored, recipient, offset: record.offset });
        if (sighting) cache.duplicates.isRepeat(sighting);
      }
    }
  });
}

export async function restoreDuplicateWindow(
  context: PartitionContext,
  cache: PartitionCache,
  { attemptsEnd }: Inheritance,
): Promise<void> {
  const recent = await restoreKeys(context, cache, Date.now() - RECENT_KEYS_MS, attemptsEnd);
  await restoreKeys(context, cache, Date.now() - DUPLICATE_WINDOW_MS, recent);
}

/** Notes the keys that were logged from `since` up to the offset `to`, and resolves with the offset it started at. */
async function restoreKeys(
  context: PartitionContext,
  cache: PartitionCache,
  since: number,
  to: number,
): Promise<number> {
  const first = await offsetAt(context, context.topics.attempts, since);
  const from = Math.min(to, Math.max(first, cache.resumesAt?.attemptsOffset ?? 0));
  const note = ({ subscriptionUid, eventId, idempotencyKey, replay, offset, timestamp, state }: EntryUpdate): void => {
    // A sync call that failed delivered nothing, so the publisher's next try is no duplicate.
    if (!subscriptionUid || !(replay || (idempotencyKey !== undefined && state !== "failed"))) return;
    cache.duplicates.isRepeat({ subscriptionUid, eventId, replay, offset, acceptedAt: timestamp });
  };
  await readAttempts(context, cache, from, to, note, ({ value }) => mentionsKeys(value));
  return from;
}

/** Far cheaper than parsing, and most records have none. */
function mentionsKeys(description: string | Buffer | null | undefined): boolean {
  return !!(description?.includes('"idempotencyKey"') || description?.includes('"replay"'));
}

function offsetAt(context: PartitionContext, topic: string, time: number): Promise<number> {
  const { log, partition, signal } = context;
  return persist(() => log.offsetAt(topic, partition, time), signal, reportFailure(context, "recover"));
}

function readPending(
  context: PartitionContext,
  cache: PartitionCache,
  from: number,
  to: number,
  use: (changes: PendingChange[], reached: number) => void,
): Promise<void> {
  const topic = context.topics.pending;
  return readInto(context, cache, { topic, from, to }, (records, reached) => {
    const changes = records.flatMap((record) => decodeOurs(context, topic, record, decodePending) ?? []);
    use(changes, reached);
  });
}

function readAttempts(
  context: PartitionContext,
  cache: PartitionCache,
  from: number,
  to: number,
  use: (update: EntryUpdate) => void,
  isWanted: (record: StoredRecord) => boolean = () => true,
): Promise<void> {
  const topic = context.topics.attempts;
  return readInto(context, cache, { topic, from, to }, (records) => {
    for (const record of records.filter(isWanted)) decodeOurs(context, topic, record, decodeAttempts)?.forEach(use);
  });
}

/** Outlasts any outage of the log. A failure to use the records is not retried. */
async function readInto(
  context: PartitionContext,
  cache: PartitionCache,
  { topic, from, to }: { topic: string; from: number; to: number },
  use: (records: StoredRecord[], reached: number) => void,
): Promise<void> {
  const { log, partition, signal } = context;
  for (let offset = from; offset < to; ) {
    const read = (): ReturnType<typeof readRetained> =>
      readRetained(log, topic, partition, offset, { waitMs: 100, signal });
    const { records, nextOffset } = await persist(read, signal, reportFailure(context, "recover"));
    signal.throwIfAborted();
    offset = Math.min(nextOffset, to);
    const wanted = records.filter((record) => record.offset < to);
    cache.inTransaction(() => use(wanted, offset));
  }
}
