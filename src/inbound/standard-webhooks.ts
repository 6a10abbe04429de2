import { createHmac, createPublicKey, type KeyObject, verify } from "node:crypto";
import { createSigner } from "../delivery/signing.ts";
import { includesInConstantTime } from "./constant-time.ts";

const PUBLIC_KEY_PREFIX = "whpk_";
const SPKI_ED25519_HEADER = Buffer.from("302a300506032b6570032100", "hex");
/** Each one that is tried hashes the whole body again. */
const MAX_ED25519_SIGNATURES = 4;

export interface StandardMessage {
  id: string;
  timestamp: string;
  body: Buffer;
}

/** Whether one of the entries of a `webhook-signature` header was made with this secret, or for this public key. */
export function matchesStandardSignature(secret: string, entries: string[], message: StandardMessage): boolean {
  const { id, timestamp, body } = message;
  const preamble = Buffer.from(`${id}.${timestamp}.`, "latin1");
  if (secret.startsWith(PUBLIC_KEY_PREFIX)) {
    const key = publicKeyOf(secret);
    if (!key) return false;
    const signed = Buffer.concat([preamble, body]);
    return entries
      .filter((entry) => entry.startsWith("v1a,"))
      .slice(0, MAX_ED25519_SIGNATURES)
      .some((entry) => verify(null, signed, key, Buffer.from(entry.slice(4), "base64")));
  }
  if (secret.startsWith("whsk_")) {
    // Ed25519 is deterministic, so whoever holds the private key can sign again and compare.
    const expected = createSigner([secret])?.standard(id, Number(timestamp), body);
    return expected !== undefined && includesInConstantTime(entries, expected);
  }
  const key = secret.startsWith("whsec_") ? Buffer.from(secret.slice("whsec_".length), "base64") : Buffer.from(secret);
  if (key.length === 0) return false;
  const digest = createHmac("sha256", key).update(preamble).update(body).digest("base64");
  return includesInConstantTime(entries, `v1,${digest}`);
}

export function isPublicKey(secret: string): boolean {
  return secret.startsWith(PUBLIC_KEY_PREFIX);
}

export function publicKeyOf(secret: string): KeyObject | undefined {
  const bytes = Buffer.from(secret.slice(PUBLIC_KEY_PREFIX.length), "base64");
  if (bytes.length !== 32) return undefined;
  return createPublicKey({ key: Buffer.concat([SPKI_ED25519_HEADER, bytes]), format: "der", type: "spki" });
}
