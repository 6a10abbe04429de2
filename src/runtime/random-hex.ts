import { randomFillSync } from "node:crypto";

/** Filled many ids at a time, since a call for entropy costs far more than its bytes. */
const entropy = Buffer.alloc(8192);
let used = entropy.length;

export function randomHex(bytes: number): string {
  if (used + bytes > entropy.length) {
    randomFillSync(entropy);
    used = 0;
  }
  used += bytes;
  return entropy.toString("hex", used - bytes, used);
}
