import { timingSafeEqual } from "node:crypto";

/** Whether a header gave `expected`. The time taken shows neither how much of it was right, nor its length. */
export function includesInConstantTime(given: string[], expected: string): boolean {
  const wanted = Buffer.from(expected);
  let found = false;
  for (const each of given) {
    const bytes = Buffer.from(each, "latin1");
    const sameLength = bytes.length === wanted.length;
    if (timingSafeEqual(bytes, sameLength ? wanted : bytes) && sameLength) found = true;
  }
  return found;
}
