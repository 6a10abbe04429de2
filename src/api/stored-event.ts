import { type Log, OffsetOutOfRangeError, type StoredRecord } from "../log/port.ts";
import { decodeEvent, type EventRecord } from "../log/records/event.ts";
import { ForeignRecordError } from "../log/records/format.ts";
import type { Topics } from "../log/topics.ts";
import type { LoggedEntry } from "./entry.ts";

export const EVENT_GONE = "The event has left the events topic, whose retention is over.";

/** Undefined when the partition no longer holds that offset. */
export async function recordAt(
  log: Log,
  topic: string,
  partition: number,
  offset: number,
): Promise<StoredRecord | undefined> {
  try {
    const { records } = await log.read(topic, partition, offset, { maxBytes: 1 });
    return records.find((record) => record.offset === offset);
  } catch (error) {
    if (error instanceof OffsetOutOfRangeError) return undefined;
    throw error;
  }
}

/** The record behind an entry. In a recreated topic its offset holds someone else's event, which is never returned. */
export async function storedEventOf(entry: LoggedEntry, log: Log, topics: Topics): Promise<EventRecord | undefined> {
  const stored = await recordAt(log, topics.events, entry.partition, entry.offset);
  if (!stored) return undefined;
  try {
    const record = decodeEvent(stored);
    return record.event.id === entry.eventId && record.event.requestId === entry.requestId ? record : undefined;
  } catch (error) {
    if (error instanceof ForeignRecordError) return undefined;
    throw error;
  }
}
