/** Go's duration syntax without signs or units below a millisecond. CEL's `duration()` reads every match. */
export const DURATION_PATTERN = "^([0-9]{1,9}([.][0-9]{1,3})?(ms|s|m|h)){1,4}$";
export const BYTES_PATTERN = "^[1-9][0-9]{0,14}([.][0-9]{1,3})?(k|M|G|T|Ki|Mi|Gi|Ti)?$";

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** NaN unless the text is a duration such as `250ms` or `1h30m`. */
export function durationMs(text: string): number {
  if (!new RegExp(DURATION_PATTERN).test(text)) return Number.NaN;
  let microseconds = 0;
  for (const [, amount, unit = ""] of text.matchAll(/([\d.]+)(ms|s|m|h)/g)) {
    microseconds += Math.round(Number(amount) * 1000) * (UNIT_MS[unit] ?? 0);
  }
  return microseconds / 1000;
}

/** For a number, or text that matches BYTES_PATTERN. */
export function byteCount(size: string | number): number {
  const [, amount, prefix = "", binary] = /^([\d.]+)([kKMGT])?(i)?$/.exec(String(size)) ?? [];
  const power = prefix ? "KMGT".indexOf(prefix.toUpperCase()) + 1 : 0;
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}
