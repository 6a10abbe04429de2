import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeSealedRoute, encodeRoute, openRoute } from "../../../src/routes/config-record.ts";
import { ensureKeyFile, generateKey, Keyring, keysFromFile } from "../../../src/routes/keyring.ts";
import { subscriptionRoute } from "../../support/routes.ts";
import { scratchFolder } from "../../testbed/processes.ts";

const [oldKey, newKey] = [generateKey(), generateKey()];
const [before, during, after] = [oldKey, newKey + oldKey, newKey].map(Keyring.parse);

test("a route comes back from its record under its own key, and not once a byte is changed", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), fc.nat(), (name, at) => {
      const route = subscriptionRoute({ name });
      const record = encodeRoute(route, 1, before);
      const sealed = decodeSealedRoute(record);
      expect(openRoute(sealed, record.key, before)).toEqual(route);
      expect(openRoute(sealed, `${record.key}x`, before)).toBeUndefined();
      const bytes = Buffer.from(sealed.data, "base64");
      bytes[at % bytes.length] ^= 1;
      expect(openRoute({ ...sealed, data: bytes.toString("base64") }, record.key, before)).toBeUndefined();
    }),
    { seed: 1 },
  );
});

test("rings that share a key understand each other, and others do not", () => {
  for (const [writer, reader, shared] of [
    [during, before, true],
    [before, during, true],
    [during, after, true],
    [after, before, false],
  ]) {
    expect(reader.open(writer.seal(Buffer.from("x"), "k"), "k") !== undefined).toBe(shared);
    expect(reader.acceptsInternalToken(writer.internalToken())).toBe(shared);
  }
  expect(before.acceptsInternalToken("")).toBe(false);
  expect(Keyring.parse("short\n")).toBeUndefined();
});

test("a key file is followed as it appears, changes and goes, and is created only once", async () => {
  const path = join(scratchFolder("keys"), "keys");
  const keys = keysFromFile(path);
  expect(keys()).toBeUndefined();
  ensureKeyFile(path);
  const first = keys();
  ensureKeyFile(path);
  expect(Keyring.parse(readFileSync(path, "utf8")).ids).toEqual(first.ids);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  writeFileSync(path, `\uFEFF${newKey.trim()}\r\n\r\n${oldKey}`, "utf16le");
  await expect.poll(() => keys().ids).toEqual(during.ids);
  rmSync(path);
  await expect.poll(keys).toBeUndefined();
});
