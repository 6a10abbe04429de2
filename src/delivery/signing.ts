import { createHmac, createPrivateKey, createPublicKey, createSecretKey, type KeyObject, sign } from "node:crypto";

const HMAC_PREFIX = "whsec_";
const ED25519_PREFIX = "whsk_";
const ED25519_BYTES = 32;
const PKCS8_ED25519_HEADER = Buffer.from("302e020100300506032b657004220420", "hex");
const BASE64 = /^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}(?:==)?|[A-Za-z0-9+/]{3}=?)?$/;

/** Why one line of a signing Secret cannot be used. The message holds no part of it. */
export function signingSecretProblem(secret: string): string | undefined {
  if (secret === "") return "The signing secret is empty";
  if (secret.startsWith("whpk_")) return "A whpk_ key is the public half, for receivers; sign with the whsk_ key";
  if (secret.startsWith(HMAC_PREFIX) && !decoded(secret, HMAC_PREFIX)?.length) {
    return "whsec_ must be followed by base64; make a secret with: echo whsec_$(openssl rand -base64 32)";
  }
  if (!secret.startsWith(ED25519_PREFIX)) return undefined;

  const bytes = decoded(secret, ED25519_PREFIX);
  if (bytes?.length === ED25519_BYTES) return undefined;
  if (bytes?.length !== 2 * ED25519_BYTES) {
    return "whsk_ must be followed by the base64 of a 32-byte ed25519 seed, with or without its public key after it";
  }
  const publicKey = createPublicKey(ed25519Key(bytes)).export({ format: "der", type: "spki" });
  if (publicKey.subarray(-ED25519_BYTES).equals(bytes.subarray(ED25519_BYTES))) return undefined;
  return "The public half of the whsk_ key does not belong to its seed; copy the key again";
}

export interface Signer {
  /** The value of `webhook-signature`: one signature for each secret. */
  standard(id: string, timestampSeconds: number, body: Buffer): string;
  /** The value of `X-Webhook-Signature`. */
  bodyOnly(body: Buffer): string;
}

/** Decodes the keys once. `secrets` are newest first and have passed `signingSecretProblem`; none means unsigned. */
export function createSigner(secrets: string[]): Signer | undefined {
  const [newest] = secrets;
  if (newest === undefined) return undefined;
  const textKey = createSecretKey(Buffer.from(newest));
  const keys = secrets.map(standardKey);
  return {
    standard(id, timestampSeconds, body) {
      const preamble = `${id}.${timestampSeconds}.`;
      return keys.map((key) => signWith(key, preamble, body)).join(" ");
    },
    bodyOnly: (body) => `sha256=${createHmac("sha256", textKey).update(body).digest("hex")}`,
  };
}

function signWith(key: KeyObject, preamble: string, body: Buffer): string {
  if (key.type === "secret") return `v1,${createHmac("sha256", key).update(preamble).update(body).digest("base64")}`;
  return `v1a,${sign(null, Buffer.concat([Buffer.from(preamble), body]), key).toString("base64")}`;
}

function standardKey(secret: string): KeyObject {
  if (secret.startsWith(ED25519_PREFIX)) return ed25519Key(Buffer.from(secret.slice(ED25519_PREFIX.length), "base64"));
  if (secret.startsWith(HMAC_PREFIX)) return createSecretKey(Buffer.from(secret.slice(HMAC_PREFIX.length), "base64"));
  return createSecretKey(Buffer.from(secret));
}

function ed25519Key(bytes: Buffer): KeyObject {
  const key = Buffer.concat([PKCS8_ED25519_HEADER, bytes.subarray(0, ED25519_BYTES)]);
  return createPrivateKey({ key, format: "der", type: "pkcs8" });
}

function decoded(secret: string, prefix: string): Buffer | undefined {
  const text = secret.slice(prefix.length);
  return BASE64.test(text) ? Buffer.from(text, "base64") : undefined;
}
