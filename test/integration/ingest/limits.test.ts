import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { MIB, openConnection, publish, requestHead } from "./harness.ts";

const MEMORY_CAP_BYTES = 256 * MIB;
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const times = (count, action) => Promise.all(Array.from({ length: count }, action));
let folder: string;

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), "hooktender-limits-"));
  await symlink(here("../../../node_modules"), join(folder, "node_modules"));
  const outfile = join(folder, "ingest.mjs");
  await build({ entryPoints: [here("capped-ingest.ts")], outfile, bundle: true, packages: "external", format: "esm" });
});
afterAll(() => rm(folder, { recursive: true }));

/** Runs `overload` while a well-behaved publisher keeps sending, and checks that neither it nor memory suffered. */
async function underMemoryCap(limits, overload) {
  const child = fork(join(folder, "ingest.mjs"), [JSON.stringify(limits)], { execArgv: ["--max-old-space-size=96"] });
  onTestFinished(() => child.kill());
  const [{ url }] = await once(child, "message");
  const outcomes = new Set();
  let overloading = true;
  const publishing = (async () => {
    for (let last = false; !last; await delay(20)) {
      last = !overloading;
      outcomes.add((await publish(url).catch((error) => ({ status: error.code }))).status);
    }
  })();
  try {
    await overload(url);
  } finally {
    overloading = false;
    await publishing;
  }
  expect([...outcomes]).toEqual([202]);
  child.send("peak");
  const [{ peakBytes }] = await once(child, "message");
  expect(peakBytes).toBeLessThan(MEMORY_CAP_BYTES);
}

describe("under a memory cap, a well-behaved publisher goes on while ingest refuses", () => {
  it("requests that are too large, too deep or too long", () =>
    underMemoryCap({}, async (url) => {
      const cases = [
        [413, { body: Buffer.alloc(8 * MIB), chunked: true }],
        [413, { body: gzipSync(Buffer.alloc(128 * MIB)), headers: { "content-encoding": "gzip" } }],
        [431, { headers: { "x-padding": "a".repeat(17_000) } }],
        [422, { body: "[".repeat(MIB), headers: { "content-type": "application/json" } }],
        [422, { body: JSON.stringify({ type: "a".repeat(513) }) }],
        [422, { headers: { "idempotency-key": "a".repeat(513) } }],
        [422, { headers: { "x-ordering-key": "a".repeat(513) } }],
      ];
      for (const [status, given] of cases) {
        for (const { json } of await times(8, () => publish(url, given))) expect(json.status).toBe(status);
      }
      const announced = await openConnection(url, requestHead(10_000 * MIB));
      await expect.poll(() => announced.received).toMatch(/^HTTP\/1.1 413/);
    }));

  it("senders that stall in their headers or their body", () =>
    underMemoryCap({ headersTimeoutMs: 2000, transferTimeoutMs: 3000 }, async (url) => {
      const silent = await openConnection(url);
      const stalled = [
        await openConnection(url, "POST /webhook/shop/orders HTTP/1.1\r\n"),
        await openConnection(url, `${requestHead(100)}part`),
      ];
      await expect.poll(() => [silent, ...stalled].every(({ socket }) => socket.closed)).toBe(true);
      for (const { received } of stalled) expect(received).toMatch(/^HTTP\/1.1 408.*"message"/s);
    }));

  it("more unfinished bodies than fit in memory", () =>
    underMemoryCap({}, async (url) => {
      const almostAll = Buffer.alloc(MIB - 1);
      const uploads = await times(400, async () => {
        const upload = await openConnection(url, requestHead(MIB));
        upload.socket.write(almostAll);
        return upload;
      });
      await expect.poll(() => uploads.filter(({ received }) => / 503 /.test(received)).length).toBeGreaterThan(360);
      await expect.poll(async () => (await publish(url, { body: Buffer.alloc(MIB) })).status).toBe(202);
    }));

  it("events for a partition that takes nothing", () =>
    underMemoryCap({ appendTimeoutMs: 2000 }, async (url) => {
      const body = Buffer.alloc(MIB);
      await times(40, async () => {
        for (let each = 0; each < 10; each++) expect((await publish(url, { source: "stuck", body })).status).toBe(503);
      });
    }));

  it("connections beyond the limit, oldest first", () =>
    underMemoryCap({ connections: 200, headersTimeoutMs: 120_000, transferTimeoutMs: 120_000 }, async (url) => {
      const idle = [];
      for (let round = 0; round < 8; round++) {
        idle.push(...(await times(50, () => openConnection(url))));
        expect((await publish(url)).status).toBe(202);
      }
      await expect.poll(() => idle.slice(0, 200).every(({ socket }) => socket.closed)).toBe(true);
      expect(idle.at(-1).socket.closed).toBe(false);
    }));
});
