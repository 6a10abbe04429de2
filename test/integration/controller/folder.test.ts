import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { resourcesConformance } from "./conformance.ts";
import { manifestFolder, replay, subscription } from "./rig.ts";

resourcesConformance(() => {
  const folder = manifestFolder();
  const objects = new Map();
  return {
    namespace: "shop",
    open: folder.open,
    recorded: folder.logger.text,
    apply(...given) {
      for (const object of given) objects.set(object.kind + object.metadata.name, object);
      folder.write(...objects.values());
    },
    remove(object) {
      objects.delete(object.kind + object.metadata.name);
      folder.write(...objects.values());
    },
  };
});

const billingIn = (resources) => resources.get("WebhookSubscription", "shop", "billing");

test("a wrong edit is reported and leaves the last good config; a wrong start is refused", async () => {
  const folder = manifestFolder(subscription("billing"));
  const resources = folder.open();
  const before = billingIn(resources);
  folder.write(subscription("billing", { mdoe: "sync" }));
  await expect.poll(folder.logger.text).toContain("all.yaml:9: spec.mdoe: unknown field");
  expect(billingIn(resources)).toBe(before);
  expect(folder.open).toThrow("spec.mdoe: unknown field; did you mean mode?");
  folder.write(subscription("billing", { mode: "sync" }));
  await expect.poll(() => billingIn(resources)).toMatchObject({ uid: before.uid, generation: 2 });
});

test("a file that is away for a moment while it is saved deletes nothing", async () => {
  const folder = manifestFolder(subscription("billing"));
  const resources = folder.open();
  const { uid } = billingIn(resources);
  const text = readFileSync(folder.file, "utf8");
  renameSync(folder.file, `${folder.file}~`);
  await delay(700);
  writeFileSync(folder.file, `${text}  suspend: true\n`);
  await expect.poll(() => billingIn(resources)).toMatchObject({ uid, spec: { suspend: true } });
});

test("a Replay can be suspended but not changed", async () => {
  const folder = manifestFolder(replay("again"));
  const resources = folder.open();
  folder.write(replay("again", { from: "history" }));
  await expect.poll(folder.logger.text).toContain("only suspend can be changed");
  folder.write(replay("again", { suspend: true }));
  await expect
    .poll(() => resources.get("Replay", "shop", "again").spec)
    .toMatchObject({ from: "deadLetters", suspend: true });
});
