import type { LogRecord } from "../log/port.ts";
import type { ConfigPosition } from "../log/records/event.ts";
import { decodeVersioned, encodeVersioned } from "../log/records/format.ts";
import type { Keyring, Sealed } from "./keyring.ts";
import type { Route } from "./route.ts";

/** The key of the record that the controller writes once every route of an epoch is in the topic. */
export const COMPLETE_KEY = "complete";
export const ROUTE_KEY_PREFIX = "route/";

export interface SealedRoute extends Sealed {
  epoch: number;
  /** In the clear, so that it outlives a lost key. */
  partition: number;
}

export function routeKey(uid: string): string {
  return ROUTE_KEY_PREFIX + uid;
}

export function encodeRoute(route: Route, epoch: number, keyring: Keyring): LogRecord {
  const key = routeKey(route.uid);
  const sealed: SealedRoute = {
    epoch,
    partition: route.partition,
    ...keyring.seal(Buffer.from(JSON.stringify(route)), key),
  };
  return { key, value: Buffer.from(encodeVersioned(sealed)) };
}

export function decodeSealedRoute(record: LogRecord): SealedRoute {
  return decodeVersioned<SealedRoute>(record.value, ["epoch", "partition", "keys", "data"]);
}

export function openRoute(sealed: SealedRoute, key: string, keyring: Keyring): Route | undefined {
  const plain = keyring.open(sealed, key);
  return plain && JSON.parse(plain.toString());
}

export function encodeComplete(epoch: number): LogRecord {
  return { key: COMPLETE_KEY, value: Buffer.from(encodeVersioned({ epoch })) };
}

/** The epoch of any config record but a tombstone. */
export function decodeEpoch(record: LogRecord): number {
  return decodeVersioned<{ epoch: number }>(record.value, ["epoch"]).epoch;
}

/** A position's offset is that of the last record it includes. */
export function hasReached(position: ConfigPosition | undefined, wanted: ConfigPosition): boolean {
  if (!position) return false;
  return position.epoch === wanted.epoch ? position.offset >= wanted.offset : position.epoch > wanted.epoch;
}
