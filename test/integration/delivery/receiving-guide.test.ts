import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { scratchFolder } from "../../testbed/processes.ts";
import { routeTo, startSender, target } from "./rig.ts";

const SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const inProject = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

const folder = scratchFolder("snippets");
symlinkSync(inProject("node_modules"), join(folder, "node_modules"));
const guide = {};
for (const { 1: code, index } of readFileSync(inProject("docs/receiving.md"), "utf8").matchAll(/```js\n(.*?)```/gs)) {
  const file = join(folder, `${index}.mjs`);
  writeFileSync(file, code);
  Object.assign(guide, await import(file));
}
const keys = guide.makeKeys();
const binary = Buffer.from([0xff, 0, 0xfe]);

test.each([
  ["verifyWithLibrary", SECRET, Buffer.from('{"a": 1}')],
  ["verifyHmac", SECRET, binary],
  ["verifyHmac", "plain text", binary],
  ["verifyEd25519", keys.publicKey, binary],
  ["verifyBodyOnly", SECRET, binary],
])("the guide's %s accepts a delivery, but not a changed or unsigned one, case %#", async (name, key, sent) => {
  const { url, requests } = await target();
  await startSender().send(routeTo(url, { signingSecrets: [SECRET, "plain text", keys.secret] }), { body: sent });
  const [{ headers, body }] = requests;
  expect(guide[name](key, headers, body)).toBe(true);
  expect(guide[name](key, headers, Buffer.concat([body, Buffer.from(" ")]))).toBe(false);
  expect(guide[name](key, {}, body)).toBe(false);
});
