import { afterAll, beforeAll, expect, test } from "vitest";
import { runLocally } from "../../support/hooktender.ts";
import { basics, signedSubscription } from "../../support/manifests.ts";
import { startTarget } from "../../support/target.ts";
import { freePort } from "../../testbed/processes.ts";
import { clientOf, logged } from "./program.ts";

let server;
let target;
let cli;

beforeAll(async () => {
  target = await startTarget(() => 410);
  server = await runLocally([...basics(), signedSubscription("billing", target.url)]);
  cli = clientOf(server);
});
afterAll(() => Promise.all([server?.stop(), target?.stop()]));

test("finds nothing wrong with a sound server", async () => {
  await expect
    .poll(() => cli.run(["doctor", "--strict"]))
    .toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/ok +Partitions: 3 partitions with one owner each.*0 problems, 0 warnings/s),
    });
});

test("dead letters are a warning, with the command that mends them", async () => {
  await logged(server, "deadLettered", "{}");
  const [lenient, strict] = await Promise.all([cli.run(["doctor"]), cli.run(["doctor", "--strict"])]);
  expect(lenient.stdout).toMatch(/shop\/billing has 1 dead letter.\n +fix: .*hooktender replay billing -n shop/);
  expect([lenient.code, strict.code]).toEqual([0, 1]);
});

test("an unready resource is a problem, in its own namespace only", async () => {
  const orphan = signedSubscription("orphan", target.url, {}, "bank");
  server.write("orphan.yaml", [orphan]);
  await expect.poll(async () => JSON.stringify(await server.find(orphan))).toContain("Secret");
  const [all, shop] = await Promise.all([cli.run(["doctor", "-o", "json"]), cli.run(["doctor", "-n", "shop"])]);
  expect(JSON.parse(all.stdout).findings.filter(({ level }) => level === "problem")).toMatchObject([
    { check: "Resources", message: expect.stringContaining("bank/orphan"), fix: expect.stringContaining("Secret") },
  ]);
  expect([all.code, shop.code]).toEqual([1, 0]);
});

test("a server that is away is a finding too", async () => {
  expect(await cli.run(["doctor", "--server", `http://127.0.0.1:${await freePort()}`])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/problem +Management API: Cannot reach.*\n +fix: /),
  });
});
