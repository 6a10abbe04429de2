const MAX_WAIT_MS = 366 * 86_400_000;
const SECONDS = /^\d+(?:\.\d+)?$/;
const HTTP_DATE = /^[A-Z][a-z]{2,8},? .{6,12} \d\d:\d\d:\d\d (GMT|UTC|[+-]\d{4}|\d{4})$/;

/** The time that a Retry-After header asks for: not before `now`, nor more than a year after. Nonsense is ignored. */
export function retryAtOf(header: string | string[] | undefined, now: number): number | undefined {
  const text = (Array.isArray(header) ? header[0] : header)?.trim();
  if (!text) return undefined;
  const waitMs = SECONDS.test(text) ? Math.ceil(Number(text) * 1000) : parseHttpDate(text) - now;
  return Number.isNaN(waitMs) ? undefined : now + Math.min(Math.max(waitMs, 0), MAX_WAIT_MS);
}

function parseHttpDate(text: string): number {
  const ending = HTTP_DATE.exec(text)?.[1];
  if (ending === undefined) return Number.NaN;
  // The asctime form ends in the year and names no zone, which Date.parse would take for local time.
  return Date.parse(/^\d/.test(ending) ? `${text} GMT` : text);
}
