interface JsonToken {
  text: string;
  kind?: "key" | "string" | "number" | "word";
}

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/gs;
const MAX_INDENT = 20;
const BYTES_PER_ROW = 16;

/** Undefined for what is not text: not UTF-8, or with a NUL in it. */
export function textOf(bytes: Uint8Array): string | undefined {
  if (bytes.includes(0)) return undefined;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Valid JSON with only its white space changed. Parsing it would round numbers, reorder keys and drop repeated ones. */
export function* jsonTokens(json: string): Generator<JsonToken> {
  const open: string[] = [];
  const newLine = (): string => `\n${"  ".repeat(Math.min(open.length, MAX_INDENT))}`;
  let previous = "";
  for (const [text] of json.matchAll(TOKEN)) {
    if (text === "{" || text === "[") {
      open.push(text);
      yield { text: text + newLine() };
    } else if (text === "}" || text === "]") {
      open.pop();
      yield { text: newLine() + text };
    } else if (text === ",") yield { text: text + newLine() };
    else if (text === ":") yield { text: ": " };
    else if (text[0] === '"') yield { text, kind: open.at(-1) === "{" && previous !== ":" ? "key" : "string" };
    else if (/^[[{]/.test(text)) yield { text: text.replace(/\s/g, "") };
    else yield { text, kind: /^[-\d]/.test(text) ? "number" : "word" };
    previous = text;
  }
}

export function indented(text: string): string {
  return isJson(text) ? Array.from(jsonTokens(text), (token) => token.text).join("") : text;
}

export function hexDump(bytes: Uint8Array): string {
  return Array.from({ length: Math.ceil(bytes.length / BYTES_PER_ROW) }, (_, index) => {
    const offset = index * BYTES_PER_ROW;
    const row = [...bytes.subarray(offset, offset + BYTES_PER_ROW)];
    const hex = row.map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
    const letters = row.map((byte) => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : "."));
    return `${offset.toString(16).padStart(6, "0")}  ${hex.padEnd(BYTES_PER_ROW * 3)} ${letters.join("")}`;
  }).join("\n");
}
