import { isUtf8 } from "node:buffer";
import { type JsonDocument, type JsonNode, parseJsonTree, textOf } from "../../../replay/json-tree.ts";
import { shortened } from "./safe-text.ts";

const MAX_LINES = 60;
const MAX_LINE_CHARACTERS = 400;
const DUMP_BYTES = 128;
const DUMP_ROW_BYTES = 16;

/** The start of a body, as lines to print. JSON is indented, but never parsed into numbers. */
export function bodyPreview(body: Buffer): { lines: string[]; isCut: boolean } {
  if (isBinary(body)) return { lines: hexDump(body.subarray(0, DUMP_BYTES)), isCut: body.length > DUMP_BYTES };
  const document = parseJsonTree(body);
  const lines: string[] = [];
  let isCut = false;
  for (const line of document ? jsonLines(document, document.root) : textLines(body)) {
    if (lines.length === MAX_LINES) return { lines, isCut: true };
    isCut ||= line.length > MAX_LINE_CHARACTERS;
    lines.push(shortened(line, MAX_LINE_CHARACTERS));
  }
  return { lines, isCut };
}

export function isBinary(body: Buffer): boolean {
  return !isUtf8(body) || body.includes(0);
}

export function textLines(body: Buffer): string[] {
  const text = body.toString().replace(/\r?\n$/, "");
  return text === "" ? [] : text.replaceAll("\t", "  ").split(/\r?\n/);
}

function* jsonLines(document: JsonDocument, node: JsonNode, indent = "", label = "", comma = ""): Generator<string> {
  const children = node.members ?? node.items ?? [];
  if (children.length === 0) {
    const empty = node.members ? "{}" : node.items && "[]";
    yield `${indent}${label}${empty ?? textOf(document, node)}${comma}`;
    return;
  }
  yield `${indent}${label}${node.members ? "{" : "["}`;
  for (const [index, child] of children.entries()) {
    const [value, key] = "key" in child ? [child.value, `${JSON.stringify(child.key)}: `] : [child, ""];
    yield* jsonLines(document, value, `${indent}  `, key, index < children.length - 1 ? "," : "");
  }
  yield `${indent}${node.members ? "}" : "]"}${comma}`;
}

function hexDump(bytes: Buffer): string[] {
  return Array.from({ length: Math.ceil(bytes.length / DUMP_ROW_BYTES) }, (_, row) => {
    const offset = row * DUMP_ROW_BYTES;
    const part = bytes.subarray(offset, offset + DUMP_ROW_BYTES);
    const hex = part.toString("hex").replace(/../g, "$& ");
    const letters = part.toString("latin1").replace(/[^ -~]/g, ".");
    return `${offset.toString(16).padStart(4, "0")}  ${hex.padEnd(3 * DUMP_ROW_BYTES)} ${letters}`;
  });
}
