import fc from "fast-check";
import { expect, test } from "vitest";
import { eventStreamParser } from "../../../src/console/client/event-stream.ts";
import { indented, jsonTokens, textOf } from "../../../src/console/text/body.ts";
import { formatBytes, formatLatency, formatShare } from "../../../src/console/text/format.ts";
import { diffLines } from "../../../src/console/text/line-diff.ts";
import { visible } from "../../../src/console/text/visible.ts";

const seeded = { seed: 8 };

test("JSON is indented as JSON.stringify would, however it was spaced", () => {
  const value = fc.jsonValue({ maxDepth: 6, stringUnit: fc.constantFrom(...'"\\{}[],: a\n\u2028😀') });
  fc.assert(
    fc.property(value, fc.constantFrom("", "\t", " \r\n"), (each, space) => {
      expect(indented(JSON.stringify(each, null, space))).toBe(JSON.stringify(each, null, 2));
    }),
    seeded,
  );
});

test("indenting keeps digits, escapes, order and repeated keys, and leaves other text alone", () => {
  const json = String.raw`{"9":2.50,"3":[1e2,"\u00e9"],"3":7310942286650118913}`;
  expect(indented(json).replace(/\s/g, "")).toBe(json);
  expect([...jsonTokens(json)].filter(({ kind }) => kind === "key").length).toBe(3);
  expect(indented('{"cut":')).toBe('{"cut":');
});

test("deep nesting does not make the text grow by its square", () => {
  expect(indented("[".repeat(2000) + "]".repeat(2000)).length).toBeLessThan(4000 * 50);
});

test("only UTF-8 without NULs is text, and it keeps its byte order mark", () => {
  expect(textOf(Buffer.from("\ufeffé"))).toBe("\ufeffé");
  expect(textOf(Buffer.from("é", "latin1"))).toBeUndefined();
  expect(textOf(Buffer.from("ab", "utf16le"))).toBeUndefined();
});

test("control and direction characters are spelled out; tabs, lines and emoji stay", () => {
  expect(visible("\x1b[0m\x9b\u202e\ufeff\r")).toBe("␛[0m⟨U+009B⟩⟨U+202E⟩⟨U+FEFF⟩␍");
  expect(visible("a\tb\n👩‍💻")).toBe("a\tb\n👩‍💻");
});

test("figures are short, and 100% means no failure", () => {
  expect([formatShare(99_999, 100_000), formatShare(3, 3), formatShare(0, 0)]).toEqual(["99.9%", "100%", "–"]);
  expect([1, 1536, 2 ** 20].map(formatBytes)).toEqual(["1 byte", "1.5 KiB", "1 MiB"]);
  expect([0.42, 87.4, 999.7].map(formatLatency)).toEqual(["0.4 ms", "87 ms", "1 s"]);
});

test("a diff holds every line of both sides, in order", () => {
  const lines = fc.array(fc.constantFrom("a", "b", "c", ""));
  fc.assert(
    fc.property(lines, lines, (left, right) => {
      const rows = diffLines(left, right);
      expect([rows.flatMap((row) => row.left ?? []), rows.flatMap((row) => row.right ?? [])]).toEqual([left, right]);
    }),
    seeded,
  );
});

test("a diff puts equal lines side by side, and takes a long text by position", () => {
  expect(diffLines(["a", "b"], ["x", "a", "y"])).toEqual([
    { right: "x" },
    { left: "a", right: "a" },
    { left: "b", right: "y" },
  ]);
  const long = Array.from({ length: 100_000 }, (_, index) => `${index}`);
  const changed = diffLines(long, long.with(7, "x")).filter(({ left, right }) => left !== right);
  expect(changed).toEqual([{ left: "7", right: "x" }]);
});

test("server-sent events are read wherever the text is cut", () => {
  const event = fc.record({ name: fc.constantFrom("", "ready"), data: fc.json({ maxDepth: 2 }) });
  fc.assert(
    fc.property(fc.array(event), fc.integer({ min: 1, max: 40 }), (events, size) => {
      const frames = events.map(({ name, data }) => `${name && `event: ${name}\n`}data: ${data}\n\n: still here\n\n`);
      const pieces = frames.join("").match(new RegExp(`.{1,${size}}`, "gs")) ?? [];
      expect(pieces.flatMap(eventStreamParser())).toEqual(events);
    }),
    seeded,
  );
});
