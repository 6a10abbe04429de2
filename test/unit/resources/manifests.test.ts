import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FolderWatch } from "../../../src/controller/files/folder-watch.ts";
import { parseManifests } from "../../../src/resources/manifest.ts";
import { byteCount, durationMs } from "../../../src/resources/quantities.ts";
import { formatProblem } from "../../../src/resources/read-manifests.ts";
import { scratchFolder } from "../../testbed/processes.ts";

const BILLING = `apiVersion: hooktender.dev/v1alpha1
kind: WebhookSubscription
metadata: {name: billing}
spec:
  target:
    url: https://example.com/é
`;
const SECRET = "apiVersion: v1\nkind: Secret\nmetadata: {name: keys}\n";

function read(content) {
  const file = join(scratchFolder("manifest"), "a.yaml");
  writeFileSync(file, content);
  const { resources, problems } = new FolderWatch(file).read();
  return { resources, problems: problems.map((problem) => formatProblem({ ...problem, file: "a.yaml" })) };
}

test.each(
  Object.entries({
    "a BOM": `\uFEFF${BILLING}`,
    CRLF: BILLING.replaceAll("\n", "\r\n"),
    "UTF-16": Buffer.from(`\uFEFF${BILLING}`, "utf16le"),
    "UTF-16 without a BOM, big-endian": Buffer.from(BILLING, "utf16le").swap16(),
    "empty and unrelated documents": `---\n# nothing\n---\nkind: Replay\napiVersion: other.io/v1\n---\n\uFEFF${BILLING}---\n`,
    "a List": `kind: List\nitems:\n- ${BILLING.replaceAll("\n", "\n  ")}`,
    "a status and YAML 1.1 booleans": `${BILLING}  suspend: no\nstatus: {partition: 1}\n`,
  }),
)("reads a file with %s", (_, content) => {
  expect(read(content)).toMatchObject({
    problems: [],
    resources: [{ namespace: "default", spec: { target: { url: "https://example.com/é" } } }],
  });
});

test("reads a Secret's data, with stringData on top", () => {
  const [{ data }] = read(`${SECRET}data:\n  a: |\n    aGVs\n    bG8=\n  b: eA==\nstringData: {b: plain}`).resources;
  expect([...data.values()].map(String)).toEqual(["hello", "plain"]);
});

const aliases = Array.from({ length: 12 }, (_, level) => `a${level + 1}: &a${level + 1} [${`*a${level},`.repeat(9)}]`);
test.each([
  ["a.yaml:7: spec.retrypolicy: unknown field; did you mean retryPolicy?", `${BILLING}  retrypolicy: {}`],
  ["a.yaml:7: spec.mode: unknown value; did you mean sync?", `${BILLING}  mode: Sync`],
  ["a.yaml:7: spec.timeout: must be a duration", `${BILLING}  timeout: 30`],
  ["a.yaml:7: spec.filter: ", `${BILLING}  filter: "type =="`],
  [
    "a.yaml:2: kind: is not a kind of hooktender.dev; did you mean WebhookSubscription?",
    BILLING.replace("Subscription", "Subscripton"),
  ],
  ["a.yaml:1: apiVersion: must be hooktender.dev/v1alpha1", BILLING.replace("v1alpha1", "v1")],
  ["a.yaml:7: repeats a field", BILLING + BILLING],
  ["a.yaml:8: metadata.name: WebhookSubscription default/billing is also at", `${BILLING}---\n${BILLING}`],
  ["a.yaml:4: data.a: is not base64", `${SECRET}data: {a: CANARY!}`],
  ["a.yaml:4: stringData.a: must be text; put it in quotes", `${SECRET}stringData: {a: 0123}`],
  ["a.yaml:2: kind: must be Secret", `${SECRET.replace("Secret", "secret")}stringData: {a: CANARY}`],
  ["no-break spaces", BILLING.replace(": ", ":\u00a0")],
  ["not tabs", BILLING.replace("  target:", "\ttarget: {}").replace(/ {4}url.*/, "")],
  ["a.yaml:4: is not valid YAML", `${SECRET}stringData: {a: "CANARY}`],
  ["a.yaml:1: has an alias", `${SECRET}stringData: {a: *CANARY}`],
  ["a.yaml:1: has an alias", `a0: &a0 x\n${aliases.join("\n")}`],
  ["a.yaml:1: is nested more than 64", "[".repeat(100_000)],
  ["a.yaml:1: is nested more than 64", "a: &a [*a]"],
  ["a.yaml: is neither UTF-8 nor UTF-16", Buffer.from(BILLING, "latin1")],
  ["a.yaml: is larger than 16 MiB", "#".repeat(17 * 2 ** 20)],
])("says %s", (words, content) => {
  const { problems } = read(content);
  expect(problems).toEqual([expect.stringContaining(words)]);
  expect(problems.join()).not.toContain("CANARY");
});

test("reads subfolders once, and passes over editors' files", () => {
  const folder = scratchFolder("manifests");
  mkdirSync(join(folder, "inner"));
  symlinkSync(folder, join(folder, "inner", "loop"));
  for (const name of ["inner/a.YML", ".#a.yaml", "a.yaml~", "a.md"]) writeFileSync(join(folder, name), BILLING);
  expect(new FolderWatch(folder).read()).toMatchObject({ problems: [], resources: [{ name: "billing" }] });
  expect(new FolderWatch(join(folder, "absent")).read().problems[0].message).toContain("does not exist");
});

test("any damage to a file gives problems with a line in it, never an exception", () => {
  const noise = fc.oneof(
    fc.string(),
    fc.constantFrom("\n", "\t", ": ", "- ", "&a ", "*a", "<<: ", "? ", "!!binary ", "---\n", "null", "__proto__: "),
  );
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(BILLING.length), fc.nat(20), noise), { maxLength: 4 }), (edits) => {
      const text = edits.reduce((all, [at, cut, added]) => all.slice(0, at) + added + all.slice(at + cut), BILLING);
      const lines = parseManifests("f", text).problems.map(({ line }) => line);
      expect(lines.every((line) => line >= 1 && line <= text.split("\n").length)).toBe(true);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("durations and sizes are the sums and products of their parts", () => {
  fc.assert(
    fc.property(fc.nat(999), fc.nat(999), fc.integer({ min: 1, max: 999 }), (a, b, c) => {
      expect(durationMs(`${a}h${b}m${c / 1000}s${a}ms`)).toBe(a * 3_600_000 + b * 60_000 + c + a);
      expect([`${c}`, `${a}d`, `${a}s `].map(durationMs)).toEqual([Number.NaN, Number.NaN, Number.NaN]);
      expect([c, `${c}k`, `${c}Mi`].map(byteCount)).toEqual([c, c * 1000, c * 2 ** 20]);
    }),
    { seed: 1 },
  );
});
