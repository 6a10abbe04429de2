import { Webhook } from "standardwebhooks";
import { afterAll, beforeAll, expect, test } from "vitest";
import { runLocally, startHooktender } from "../../support/hooktender.ts";
import { basics, SIGNING_SECRET, signedSubscription } from "../../support/manifests.ts";
import { startTarget } from "../../support/target.ts";
import { freePort, run } from "../../testbed/processes.ts";
import { clientOf, file, HOSTILE, logged, RAW_CONTROL } from "./program.ts";

const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const HOSTILE_BODY = `{"type":${JSON.stringify(HOSTILE)},"account":7310942286650118913,"price":2.50,"note":"reject $(id) '\u202e"}`;
const LARGE_BODY = JSON.stringify(Array(200_000).fill(1234)).padEnd(1024 * 1024);

let server;
let target;
let cli;
const entries = {};

beforeAll(async () => {
  target = await startTarget(({ body }, response) =>
    body.includes("reject") ? void response.writeHead(410).end(HOSTILE) : 200,
  );
  const objects = [...basics(), ...basics("bank"), signedSubscription("billing", `${target.url}/in`)];
  server = await runLocally(objects, { managementPort: await freePort(), ingestPort: await freePort() });
  cli = clientOf(server);
  entries.plain = await logged(server, "delivered", '{"type":"order.paid"}');
  entries.hostile = await logged(server, "deadLettered", HOSTILE_BODY, { headers: { "x-note": "\x9b2J" } });
  entries.binary = await logged(server, "delivered", ALL_BYTES, { headers: { "content-type": "image/png" } });
  entries.large = await logged(server, "delivered", LARGE_BODY);
  entries.unmatched = await logged(server, "unmatched", "{}", { to: "bank/orders" });
});
afterAll(() => Promise.all([server?.stop(), target?.stop()]));

const idsIn = ({ stdout }) => stdout.match(/ent_\w+/g) ?? [];

test("lists the newest last, with strangers' text spelled out", async () => {
  const listed = await cli.run(["logs"]);
  expect(idsIn(listed)).toEqual(Object.values(entries).map(({ id }) => id));
  expect(listed.stdout).toMatch(/^TIME +ID +NAMESPACE/);
  expect(listed.stdout).toContain("\\u001b]0;owned");
  expect(listed.stdout).not.toMatch(RAW_CONTROL);
});

test("filters, and gives JSON that is safe to print and reads back the same", async () => {
  const [failed, other, event, none] = await Promise.all([
    cli.run(["logs", "--state", "dead-lettered", "--status", "4xx", "--since", "1h", "--attempts", "1", "-o", "json"]),
    cli.run(["logs", "-n", "bank"]),
    cli.run(["logs", entries.plain.eventId]),
    cli.run(["logs", "--until", "1h"]),
  ]);
  expect(JSON.parse(failed.stdout).items).toMatchObject([{ id: entries.hostile.id, eventType: HOSTILE }]);
  expect(failed.stdout).not.toMatch(RAW_CONTROL);
  expect(idsIn(other)).toEqual([entries.unmatched.id]);
  expect(idsIn(event)).toEqual([entries.plain.id]);
  expect(none).toMatchObject({ code: 0, stdout: "", stderr: "No entries match.\n" });
});

test("shows an entry with every digit, and why it failed", async () => {
  const { stdout } = await cli.run(["logs", entries.hostile.id]);
  expect(stdout).toContain('"account": 7310942286650118913,\n    "price": 2.50,');
  expect(stdout).toContain("Attempt 1: 410");
  expect(stdout).toContain("| \\u001b]0;owned");
  expect(stdout).toContain("x-note: \\u009b2J");
  expect(stdout).toContain(`hooktender replay ${entries.hostile.id}`);
  expect(stdout).not.toMatch(RAW_CONTROL);
});

test("shows the start of a large or binary body, and pipes all of it", async () => {
  const [large, binary, largeBytes, binaryBytes] = await Promise.all([
    cli.run(["logs", entries.large.id]),
    cli.run(["logs", entries.binary.id]),
    cli.run(["logs", entries.large.id, "--payload"]),
    cli.run(["logs", entries.binary.id, "--payload"]),
  ]);
  expect(large.stdout).toMatch(/Body: 1.0 MiB.*Cut short/s);
  expect(large.stdout.length).toBeLessThan(5000);
  expect(binary.stdout).toContain("0040  40 41 42 43");
  expect(largeBytes.stdout === LARGE_BODY).toBe(true);
  expect(binaryBytes.bytes).toEqual(ALL_BYTES);
});

test("colours only a terminal that has not said NO_COLOR, and never gives it raw bytes", async () => {
  const [coloured, plain, text, binary] = await Promise.all([
    cli.run(["logs"], { terminal: true }),
    cli.run(["logs"], { terminal: true, env: { NO_COLOR: "1" } }),
    cli.run(["logs", entries.hostile.id, "--payload"], { terminal: true }),
    cli.run(["logs", entries.binary.id, "--payload"], { terminal: true }),
  ]);
  expect(coloured.stdout).toContain("\x1b[32mdelivered");
  for (const { stdout } of [plain, text]) expect(stdout.replaceAll("\r\n", "\n")).not.toMatch(RAW_CONTROL);
  expect(text.stdout).toContain("7310942286650118913");
  expect(binary).toMatchObject({ code: 2, stdout: expect.stringContaining("The body is binary") });
});

test("a closed pipe is no error, but a full disk is", async () => {
  const args = ["logs", entries.large.id, "--payload"];
  expect(await cli.run(args, { shell: (line) => `${line} | head -c 1` })).toMatchObject({
    code: 0,
    stdout: "[",
    stderr: "",
  });
  expect(await cli.run(["logs", "-f"], { shell: (line) => `${line} | true` })).toMatchObject({ code: 0 });
  expect(await cli.run(args, { shell: (line) => `${line} > /dev/full` })).toMatchObject({ code: 1 });
});

test("--curl repeats the delivery, signed when given the secret", async () => {
  const [masked, signed] = await Promise.all([
    cli.run(["logs", entries.hostile.id, "--curl"]),
    cli.run(["logs", entries.hostile.id, "--curl", "--secret-file", file("secret", `${SIGNING_SECRET}\r\n`)]),
  ]);
  expect(masked.stderr).toContain("Fill in *** in webhook-signature");
  expect(signed.stderr).toBe("");
  const before = target.requests.length;
  await run("sh", ["-c", signed.stdout], { env: { PATH: process.env.PATH } });
  const { url, body, headers } = target.requests[before];
  expect([url, body.toString()]).toEqual(["/in", HOSTILE_BODY]);
  expect(() => new Webhook(SIGNING_SECRET).verify(body, headers)).not.toThrow();
});

test("--limit reads past the API's page size", async () => {
  for (let round = 0; round < 21; round++) {
    await Promise.all(Array.from({ length: 50 }, () => server.publish("{}", { to: "bank/orders" })));
  }
  await expect.poll(async () => (await server.api("/logs?namespace=bank&limit=1")).total).toBe(1051);
  const listed = await cli.run(["logs", "-n", "bank", "--limit", "1020"]);
  expect(new Set(idsIn(listed)).size).toBe(1020);
  expect(listed.stderr).toContain("These are 1020 of 1,051 entries");
});

test("--follow prints each entry once, through a restart of the server", async () => {
  const following = cli.start(["logs", "-f", "-n", "shop", "--state", "delivered", "--limit", "1", "-o", "json"]);
  await following.sees(entries.large.id);
  const live = await logged(server, "delivered", "{}");
  await following.sees(live.id);

  await server.stop("SIGTERM");
  await following.sees("Reconnecting");
  // On another port, so that this one can only be learnt from the log.
  const hidden = await startHooktender("run", { ...server.flags, managementPort: 0 });
  server = { ...hidden, flags: server.flags };
  await hidden.ready();
  const missed = await logged(hidden, "delivered", "{}");
  await hidden.stop("SIGTERM");
  server = await startHooktender("run", server.flags);
  await following.sees(missed.id);

  const { code, stdout } = await following.interrupt();
  const printed = stdout.trim().split("\n");
  expect(printed.map((line) => JSON.parse(line).id)).toEqual([entries.large.id, live.id, missed.id]);
  expect(code).toBe(0);
});
