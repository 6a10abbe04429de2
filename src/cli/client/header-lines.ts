import { isHeaderName } from "../../delivery/headers.ts";
import { Failure } from "./failure.ts";

/** `Name: value` lines by lower-case name. A message never repeats a value, which may be a credential. */
export function parseHeaderLines(lines: string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const [index, line] of lines.entries()) {
    const colon = line.indexOf(":");
    const name = line.slice(0, Math.max(0, colon)).trim().toLowerCase();
    const value = line.slice(colon + 1).trim();
    if (!isHeaderName(name)) throw new Failure("usage", `Header ${index + 1} must be written as "Name: value".`);
    if (/[^\P{Cc}\t]/u.test(value))
      throw new Failure("usage", `The header ${name} holds a control character. Remove it.`);
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  return Object.fromEntries(headers);
}
