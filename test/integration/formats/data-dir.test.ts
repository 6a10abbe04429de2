import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Webhook } from "standardwebhooks";
import { expect, onTestFinished, test } from "vitest";
import { FORMAT_VERSION } from "../../../src/log/records/format.ts";
import { openDatabase } from "../../../src/runtime/sqlite.ts";
import { runLocally } from "../../support/hooktender.ts";
import { basics, SIGNING_SECRET, signedSubscription } from "../../support/manifests.ts";
import { startTarget } from "../../support/target.ts";
import { scratchFolder } from "../../testbed/processes.ts";
import { FORMAT_1 } from "../../unit/formats/fixtures.ts";

/** `billing` had delivered one event, failed the next once and been suspended. Two more wait behind that one. */
function oldDataDir() {
  const folder = scratchFolder("format-1");
  for (const name of ["log.db", "resources.db"])
    copyFileSync(new URL(`data-dir/${name}`, FORMAT_1), join(folder, name));
  copyFileSync(new URL("sealing-key.txt", FORMAT_1), join(folder, "sealing.key"));
  return folder;
}

test("the work that waits in a data directory of format 1 is delivered, in order and from where it stood", async () => {
  const target = await startTarget();
  onTestFinished(target.stop);
  const billing = signedSubscription("billing", target.url, { ordering: "key", timeout: "60s" });
  const server = await runLocally([...basics(), billing], { dataDir: oldDataDir(), partitions: 1 });
  onTestFinished(() => server.stop());
  await server.publish("new", { headers: { "content-type": "text/plain", "x-ordering-key": "a" } });

  const seen = () =>
    target.requests.map(({ headers, body }) => [headers["x-webhook-attempt"], headers["content-type"], body]);
  await expect.poll(seen).toEqual([
    ["2", "application/json", Buffer.from('{"n":1, "account":7310942286650118913}')],
    ["1", "application/octet-stream", Buffer.from([0, 255, 128, 10, 13])],
    ["1", "text/plain", Buffer.alloc(0)],
    ["1", "text/plain", Buffer.from("new")],
  ]);
  const [{ headers, body }] = target.requests;
  expect(new Webhook(SIGNING_SECRET).verify(body, headers).n).toBe(1);
  // A publisher that repeats a key after an upgrade must get the id that its receivers already know.
  expect((await server.publish("{}", { headers: { "idempotency-key": "order-1" } })).id).toBe(headers["webhook-id"]);
});

test("a log file of a newer format is refused, and left as it is", async () => {
  const dataDir = oldDataDir();
  const path = join(dataDir, "log.db");
  const database = openDatabase(path);
  database.pragma(`user_version = ${FORMAT_VERSION + 1}`);
  database.close();
  const before = readFileSync(path);
  await expect(runLocally(basics(), { dataDir })).rejects.toThrow("Upgrade Hooktender");
  expect(readFileSync(path).equals(before)).toBe(true);
});
