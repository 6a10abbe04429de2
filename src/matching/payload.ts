import { parse as parseLosslessly } from "lossless-json";

export const MAX_JSON_DEPTH = 128;
const MAX_FORM_FIELDS = 1000;
/** Longer integers fit no 64-bit type, and take more than linear time to convert. */
const EXACT_INTEGER = /^-?\d{16,40}$/;
const UNREAD = Symbol("unread");

/** A body as filters, schemas and `{field}` read it. Nothing is parsed until it is asked for, and then once. */
export class Payload {
  readonly bytes: Buffer;
  readonly #contentType: string;
  #json: string | undefined;
  #value: unknown = UNREAD;
  #exact: unknown = UNREAD;

  constructor(bytes: Buffer, contentType = "") {
    this.bytes = bytes;
    this.#contentType = contentType;
  }

  /** The JSON value, however it is labelled, or a form's fields. Undefined for any other body. */
  get value(): unknown {
    if (this.#value === UNREAD) this.#value = this.#read();
    return this.#value;
  }

  /** The same, but integers too large for a double are bigints. Slower, so ask only on meeting one. */
  get exactValue(): unknown {
    const { value } = this;
    if (this.#json === undefined) return value;
    if (this.#exact === UNREAD) {
      this.#exact = parseLosslessly(this.#json, null, {
        parseNumber: (digits) => (EXACT_INTEGER.test(digits) ? BigInt(digits) : Number(digits)),
        onDuplicateKey: ({ newValue }) => newValue,
      });
    }
    return this.#exact;
  }

  /** Whether it is labelled JSON and nests deeper than anything here will parse. */
  isTooDeep(): boolean {
    const parsed = this.#value !== UNREAD && this.#value !== undefined;
    return !parsed && /json/i.test(this.#contentType) && nestsTooDeep(decodeText(this.bytes));
  }

  /** The text, number or boolean at a path such as `data.items.0.id`. */
  field(path: string): string | undefined {
    let found = valueAt(this.value, path);
    if (isInexact(found)) found = valueAt(this.exactValue, path);
    return found === undefined || typeof found === "object" || found === "" ? undefined : String(found);
  }

  #read(): unknown {
    const text = decodeText(this.bytes);
    const json = this.#parse(text);
    if (json !== undefined || !/^application\/x-www-form-urlencoded/i.test(this.#contentType)) return json;
    if (text.split("&", MAX_FORM_FIELDS + 1).length > MAX_FORM_FIELDS) return undefined;
    const form = Object.fromEntries(new URLSearchParams(text));
    // GitHub's form encoding and Slack's interactions wrap their JSON in this one field.
    const wrapped = Object.keys(form).length === 1 ? form.payload : undefined;
    return (wrapped && this.#parse(wrapped)) || form;
  }

  #parse(text: string): unknown {
    if (!/^\s*[[{"\dtfn-]/.test(text) || nestsTooDeep(text)) return undefined;
    try {
      const value: unknown = JSON.parse(text);
      this.#json = text;
      return value;
    } catch {
      return undefined;
    }
  }
}

/** Whether a parsed number may have lost digits. */
export function isInexact(value: unknown): boolean {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

function decodeText(bytes: Buffer): string {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return bytes.toString("utf8", 3);
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString("utf16le", 2);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return bytes.toString();
}

function valueAt(root: unknown, path: string): unknown {
  let value = root;
  for (const key of path.split(".")) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

function nestsTooDeep(json: string): boolean {
  // Few bodies even hold that many brackets, and counting them is far quicker than following strings.
  if (countUpTo(json, "{", MAX_JSON_DEPTH) + countUpTo(json, "[", MAX_JSON_DEPTH) <= MAX_JSON_DEPTH) return false;
  let depth = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === "\\" ? 1 : 0;
    else if (character === "}" || character === "]") depth--;
    else if ((character === "{" || character === "[") && ++depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}

function countUpTo(text: string, character: string, limit: number): number {
  let count = 0;
  for (let at = text.indexOf(character); at !== -1 && count <= limit; at = text.indexOf(character, at + 1)) count++;
  return count;
}
