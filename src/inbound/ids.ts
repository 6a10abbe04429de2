import { createHash } from "node:crypto";
import type { SourceRoute } from "../routes/route.ts";
import { randomHex } from "../runtime/random-hex.ts";

export function randomId(prefix: "evt" | "req" | "msg"): string {
  return `${prefix}_${randomHex(16)}`;
}

/** Every replica derives the same id from a key, and so does a source that was deleted and made again. */
export function eventId({ namespaceUid, name }: SourceRoute, idempotencyKey: string | undefined): string {
  if (idempotencyKey === undefined) return randomId("evt");
  const digest = createHash("sha256").update(JSON.stringify([namespaceUid, name, idempotencyKey]));
  return `evt_${digest.digest("hex").slice(0, 32)}`;
}
