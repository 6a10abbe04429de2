import { type JsonDocument, type JsonNode, textOf } from "./json-tree.ts";

/** RFC 7386. Members that the patch does not name keep their order and their exact text. */
export function mergePatch(target: JsonDocument, patch: JsonDocument): string {
  const merge = (before: JsonNode | undefined, change: JsonNode): string => {
    if (!change.members) return textOf(patch, change);
    const changes = new Map(change.members.map(({ key, value }) => [key, value]));
    const existing = before?.members ?? [];
    const existingKeys = new Set(existing.map(({ key }) => key));
    const patched = (key: string, old: JsonNode | undefined, value: JsonNode): string[] =>
      textOf(patch, value) === "null" ? [] : [`${JSON.stringify(key)}:${merge(old, value)}`];
    const kept = existing.flatMap(({ key, start, value }) => {
      const replacement = changes.get(key);
      return replacement ? patched(key, value, replacement) : [target.text.slice(start, value.end)];
    });
    const added = [...changes].flatMap(([key, value]) => (existingKeys.has(key) ? [] : patched(key, undefined, value)));
    return `{${[...kept, ...added].join(",")}}`;
  };
  return merge(target.root, patch.root);
}
