import { createCipheriv, createDecipheriv, hkdfSync, randomBytes, timingSafeEqual } from "node:crypto";
import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { decodeText, linesOf } from "../resources/text.ts";

const MIN_KEY_CHARACTERS = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const REREAD_MS = 500;

export const NO_KEY =
  "the sealing key, which is missing or unreadable. The controller creates it when absent; " +
  `each line is one key of at least ${MIN_KEY_CHARACTERS} characters`;

export interface Sealed {
  /** The record's own random key, encrypted under each key of the ring, by key id. */
  keys: Record<string, string>;
  data: string;
}

/** Gives the same object until the keys change, and undefined while there are none. */
export type KeySource = () => Keyring | undefined;

/**
 * One key a line, newest first. Pods see a changed Secret at different times, so whatever is sealed or
 * signed can be checked with any one key of the ring.
 */
export class Keyring {
  readonly #keys: { id: string; cipherKey: Buffer; token: Buffer }[];

  /** Undefined when no line is long enough to be a key. */
  static parse(text: string): Keyring | undefined {
    const lines = linesOf(text).filter((line) => line.length >= MIN_KEY_CHARACTERS && !line.startsWith("#"));
    return lines.length > 0 ? new Keyring([...new Set(lines)]) : undefined;
  }

  private constructor(lines: string[]) {
    this.#keys = lines.map((line) => ({
      id: `k${derive(line, "id").toString("hex", 0, 6)}`,
      cipherKey: derive(line, "seal"),
      token: Buffer.from(derive(line, "internal").toString("base64url")),
    }));
  }

  get ids(): string[] {
    return this.#keys.map((key) => key.id);
  }

  /** `context` is authenticated, so a sealed value cannot be moved under another record key. */
  seal(plain: Buffer, context: string): Sealed {
    const recordKey = randomBytes(32);
    return {
      keys: Object.fromEntries(this.#keys.map((key) => [key.id, encrypt(key.cipherKey, recordKey, context)])),
      data: encrypt(recordKey, plain, context),
    };
  }

  /** Undefined when no key of this ring fits, or the value was altered. */
  open(sealed: Sealed, context: string): Buffer | undefined {
    for (const { id, cipherKey } of this.#keys) {
      const wrapped = sealed.keys[id];
      const recordKey = wrapped && decrypt(cipherKey, wrapped, context);
      if (recordKey) return decrypt(recordKey, sealed.data, context);
    }
    return undefined;
  }

  /** The credential for calls from the management API to dispatchers. */
  internalToken(): string {
    return this.#keys.map((key) => key.token.toString()).join(".");
  }

  acceptsInternalToken(token: string): boolean {
    const offered = token.split(".", 64).map((part) => Buffer.from(part));
    return this.#keys.some(({ token: own }) =>
      offered.some((part) => part.length === own.length && timingSafeEqual(part, own)),
    );
  }
}

/** The text of a ring of one fresh key. */
export function generateKey(): string {
  return `${randomBytes(32).toString("base64")}\n`;
}

/** Follows a file that may appear, change and vanish, as a mounted optional Secret does. */
export function keysFromFile(path: string): KeySource {
  let readAt = Number.NEGATIVE_INFINITY;
  let text = "";
  let keyring: Keyring | undefined;
  return () => {
    if (keyring && performance.now() - readAt < REREAD_MS) return keyring;
    readAt = performance.now();
    let latest: string;
    try {
      latest = decodeText(readFileSync(path)) ?? "";
    } catch (error) {
      // Running out of file handles, say, does not mean that the keys are gone.
      latest = (error as NodeJS.ErrnoException).code === "ENOENT" ? "" : text;
    }
    if (latest !== text) keyring = Keyring.parse(latest);
    text = latest;
    return keyring;
  };
}

/** Creates the file with a fresh key unless it exists. Of several processes that race, one wins. */
export function ensureKeyFile(path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  const draft = `${path}.${randomBytes(6).toString("hex")}`;
  writeFileSync(draft, generateKey(), { mode: 0o600, flush: true });
  try {
    linkSync(draft, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  } finally {
    rmSync(draft);
  }
}

function derive(line: string, purpose: string): Buffer {
  return Buffer.from(hkdfSync("sha256", line, "hooktender", purpose, 32));
}

function encrypt(key: Buffer, plain: Buffer, context: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv("aes-256-gcm", key, nonce).setAAD(Buffer.from(context));
  return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]).toString("base64");
}

function decrypt(key: Buffer, text: string, context: string): Buffer | undefined {
  try {
    const bytes = Buffer.from(text, "base64");
    const decipher = createDecipheriv("aes-256-gcm", key, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(context)).setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}
