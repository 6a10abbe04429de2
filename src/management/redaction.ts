import { type JsonDocument, type JsonNode, parseJsonTree, textOf } from "../replay/json-tree.ts";

export const REDACTED = "[REDACTED]";

export interface Redacted {
  text: string;
  /** The strings and numbers that were taken out, to be looked for wherever they may have been repeated. */
  values: string[];
}

type Step = string | number;

/**
 * Replaces the values of `fields`, and leaves every other byte. Undefined when the input is not JSON.
 * A field's path may begin at any depth, arrays on the way need not be named, and `*` stands for any one key.
 */
export function redactJson(input: Uint8Array | string, fields: string[]): Redacted | undefined {
  const document = parseJsonTree(input);
  if (!document) return undefined;
  const patterns = fields.map(patternOf);
  const path: Step[] = [];
  const redacted: Redacted = { text: "", values: [] };
  let copiedTo = 0;

  const visit = (steps: Step[], node: JsonNode): void => {
    const depth = path.length;
    const isHidden = steps.some((step) => {
      path.push(step);
      return patterns.some((pattern) => endsWith(path, pattern));
    });
    if (isHidden) {
      redacted.text += `${document.text.slice(copiedTo, node.start)}"${REDACTED}"`;
      copiedTo = node.end;
      collectValues(document, node, redacted.values);
    } else {
      descend(node);
    }
    path.length = depth;
  };
  const descend = (node: JsonNode): void => {
    // A key with dots in it counts as the path that it spells.
    for (const { key, value } of node.members ?? []) visit(key.toLowerCase().split("."), value);
    for (const [index, item] of node.items?.entries() ?? []) visit([index], item);
  };
  descend(document.root);
  redacted.text += document.text.slice(copiedTo);
  return redacted;
}

/** Whether the value at a source's `{field: a.b}` lies in one of `fields`. */
export function isRedactedField(field: string, fields: string[]): boolean {
  const path = patternOf(field).map((step) => (/^\d+$/.test(step) ? Number(step) : step));
  const patterns = fields.map(patternOf);
  return path.some((_, last) => patterns.some((pattern) => endsWith(path.slice(0, last + 1), pattern)));
}

/** Also takes the JSONPath spelling, `$.items[*].card`: a field that silently matched nothing would be shown. */
function patternOf(field: string): string[] {
  return field
    .toLowerCase()
    .replace(/^\$(?=[.[])/, "")
    .split(/[.[\]]/)
    .filter((step) => step !== "");
}

function endsWith(path: Step[], pattern: string[]): boolean {
  // How many steps of the pattern may be left to match, walking back from the end of the path.
  let remainders = [pattern.length];
  for (let at = path.length - 1; at >= 0 && remainders.length > 0; at--) {
    const step = path[at];
    const advanced = remainders.filter((left) => ["*", String(step)].includes(pattern[left - 1] ?? "\0"));
    if (advanced.includes(1)) return true;
    const mayPassOver = typeof step === "number" && at < path.length - 1;
    remainders = [...new Set([...advanced.map((left) => left - 1), ...(mayPassOver ? remainders : [])])];
  }
  return false;
}

function collectValues(document: JsonDocument, node: JsonNode, values: string[]): void {
  const children = node.items ?? node.members?.map(({ value }) => value);
  for (const child of children ?? []) collectValues(document, child, values);
  if (children) return;
  const text = textOf(document, node);
  if (text.startsWith('"')) values.push(JSON.parse(text));
  else if (/\d/.test(text)) values.push(text);
}
