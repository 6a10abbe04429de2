/** A JSON value as a stretch of its text, so that what is not changed keeps its digits, order and escapes. */
export interface JsonNode {
  start: number;
  end: number;
  /** Of an object, in order, repeated keys included. */
  members?: JsonMember[];
  items?: JsonNode[];
}

export interface JsonMember {
  key: string;
  /** Where the key's opening quote is. */
  start: number;
  value: JsonNode;
}

export interface JsonDocument {
  text: string;
  root: JsonNode;
}

const MAX_DEPTH = 256;
const SEPARATORS = " \t\r\n,:";
const utf8 = new TextDecoder("utf-8", { fatal: true });

/** Undefined unless the input is JSON, in UTF-8, nested at most 256 deep. A byte order mark is dropped. */
export function parseJsonTree(input: Uint8Array | string): JsonDocument | undefined {
  try {
    const text = typeof input === "string" ? input : utf8.decode(input);
    // The built-in parser judges the syntax, so the walk below only has to find where values begin and end.
    JSON.parse(text);
    return { text, root: nodeAt(text, skipSeparators(text, 0), 0) };
  } catch {
    return undefined;
  }
}

export function textOf({ text }: JsonDocument, node: JsonNode): string {
  return text.slice(node.start, node.end);
}

function nodeAt(text: string, start: number, depth: number): JsonNode {
  if (depth > MAX_DEPTH) throw new RangeError("Nested too deeply");
  const first = text[start];
  if (first === '"') return { start, end: endOfString(text, start) };
  if (first !== "{" && first !== "[") return { start, end: endOfLiteral(text, start) };
  const members: JsonMember[] = [];
  const items: JsonNode[] = [];
  let at = skipSeparators(text, start + 1);
  while (text[at] !== "}" && text[at] !== "]") {
    const keyEnd = first === "{" ? endOfString(text, at) : at;
    const value = nodeAt(text, skipSeparators(text, keyEnd), depth + 1);
    if (first === "{") members.push({ key: JSON.parse(text.slice(at, keyEnd)), start: at, value });
    else items.push(value);
    at = skipSeparators(text, value.end);
  }
  return first === "{" ? { start, end: at + 1, members } : { start, end: at + 1, items };
}

function skipSeparators(text: string, from: number): number {
  let at = from;
  while (at < text.length && SEPARATORS.includes(text.charAt(at))) at++;
  return at;
}

function endOfString(text: string, start: number): number {
  let at = start + 1;
  while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at + 1;
}

function endOfLiteral(text: string, start: number): number {
  let at = start;
  while (at < text.length && !" \t\r\n,]}".includes(text.charAt(at))) at++;
  return at;
}
