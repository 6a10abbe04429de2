import { cpSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { openEmbeddedLog } from "../../../src/log/embedded/embedded-log.ts";
import { OffsetOutOfRangeError } from "../../../src/log/port.ts";
import { TOMBSTONE_RETENTION_MS } from "../../../src/log/topics.ts";
import { UsageError } from "../../../src/runtime/errors.ts";
import { openDatabase } from "../../../src/runtime/sqlite.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { createTopic, describeLogConformance, readAll, record, texts } from "../../support/log-conformance.ts";
import { scratchFolder, startProcess, until } from "../../testbed/processes.ts";

const logger = createLogger("silent");
const newPath = () => join(scratchFolder("log"), "data", "log.db");
const inRepository = (path) => new URL(`../../../${path}`, import.meta.url);

function open(path) {
  const log = openEmbeddedLog({ path, logger });
  onTestFinished(() => log.close());
  return log;
}

/** Gives a function that moves the clock on and sets off the cleaner. */
function controlClock() {
  vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  return (milliseconds) => {
    vi.setSystemTime(Date.now() + milliseconds);
    vi.advanceTimersToNextTimer();
  };
}

describeLogConformance("The embedded log", () => {
  const path = newPath();
  return () => openEmbeddedLog({ path, logger });
});

test("refuses a second process, and after the first is killed holds all that it acknowledged", async () => {
  const path = newPath();
  const writer = startProcess(process.execPath, [
    "--input-type=module",
    "--eval",
    `import { openEmbeddedLog } from "${inRepository("dist/log/embedded/embedded-log.js")}";
    const log = openEmbeddedLog({ path: process.argv[1], logger: console });
    await log.ensureTopics([{ name: "t", partitions: 1, retention: { milliseconds: 1e9 }, maxRecordBytes: 1000 }]);
    for (let n = 0; ; n++) console.log(await log.append("t", 0, { key: null, value: Buffer.from(String(n)) }));`,
    path,
  ]);
  await writer.until("appends", () => writer.output().includes("\n50\n"));
  expect(() => open(path)).toThrow(UsageError);
  expect(() => open(path)).toThrow(/Another process.*--data-dir.*--brokers/);
  await writer.stop("SIGKILL");
  const acknowledged = writer.output().split("\n").slice(0, -1);
  expect(texts(await readAll(open(path), "t")).slice(0, acknowledged.length)).toEqual(acknowledged);
});

test("locks a file that it has only reopened", async () => {
  const path = newPath();
  await open(path).close();
  open(path);
  expect(() => open(path)).toThrow("Another process");
});

test("removes expired records, shrinks the file and never reuses an offset", async () => {
  const pass = controlClock();
  const path = newPath();
  const log = open(path);
  const topic = await createTopic(log, { retention: { milliseconds: 3_600_000 } });
  await Promise.all(Array.from({ length: 2500 }, () => log.append(topic, 0, record("x".repeat(1000)))));
  pass(3_000_000);
  await log.append(topic, 0, record("young"));
  pass(1_000_000);
  await until("retention", async () => (await log.range(topic, 0)).start === 2500);
  await expect(log.read(topic, 0, 0)).rejects.toThrow(OffsetOutOfRangeError);
  expect(texts(await readAll(log, topic))).toEqual(["young"]);
  await until("an empty topic", async () => {
    pass(3_600_000);
    return (await log.range(topic, 0)).start === 2501;
  });
  expect(await log.append(topic, 0, record("next"))).toBe(2501);
  await log.close();
  expect(statSync(path).size).toBeLessThan(200_000);
});

test("compacts to the newest of each key, keeps tombstones for a time, and reads past an empty tail", async () => {
  const pass = controlClock();
  const log = open(newPath());
  const topic = await createTopic(log, { retention: "compact" });
  for (const each of [record("a1", "a"), record("b1", "b"), record("a2", "a"), { key: "b", value: null }]) {
    await log.append(topic, 0, each);
  }
  await expect(log.append(topic, 0, record("keyless"))).rejects.toThrow("needs a key");
  pass(TOMBSTONE_RETENTION_MS - 3_600_000);
  await until("compaction", async () => (await readAll(log, topic)).length < 4);
  expect(texts(await readAll(log, topic))).toEqual(["a2", null]);
  await until("the tombstone to go", async () => {
    pass(3_600_000);
    return (await readAll(log, topic)).length === 1;
  });
  expect(texts(await readAll(log, topic))).toEqual(["a2"]);
  expect(await log.read(topic, 0, 3, { waitMs: 600_000 })).toEqual({ records: [], nextOffset: 4, endOffset: 4 });
  expect(await log.offsetAt(topic, 0, 0)).toBe(2);
});

test("reads a file of format version 1", async () => {
  const path = join(scratchFolder("log"), "log.db");
  const database = openDatabase(path);
  database.exec(readFileSync(new URL("format-1.sql", import.meta.url), "utf8"));
  database.close();
  const log = open(path);
  expect(await readAll(log, "events")).toEqual([
    { offset: 0, timestamp: 1_800_000_000_000, key: null, value: Buffer.from([0, 255]), headers: { name: "é" } },
  ]);
  expect(await readAll(log, "pending")).toMatchObject([{ key: "k", value: null }]);
  const membership = log.join({ group: "g", topic: "events", onAssigned() {}, async onRevoked() {} });
  expect(await membership.committed(0)).toEqual({ offset: 1, metadata: "m" });
  expect(await log.append("events", 0, record("new"))).toBe(1);
});

test.each([
  ["user_version = 2", /format version 2.*Upgrade/],
  ["application_id = 0", /not a Hooktender log/],
])("refuses a file with %s and leaves it as it was", async (pragma, message) => {
  const path = newPath();
  await open(path).close();
  const database = openDatabase(path);
  database.pragma(pragma);
  database.close();
  const before = readFileSync(path);
  expect(() => open(path)).toThrow(message);
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("explains a file that is no database", () => {
  const path = join(scratchFolder("log"), "log.db");
  writeFileSync(path, "some notes\n".repeat(100));
  expect(() => open(path)).toThrow(/Cannot open the log.*--data-dir/);
});

test.each([
  ["missing", /is missing.*--allow-scripts.*npm rebuild/],
  ["unloadable", /does not load in Node.*npm rebuild/],
])("explains a native SQLite binary that is %s", async (state, message) => {
  const folder = scratchFolder("install");
  const driver = "node_modules/better-sqlite3";
  const modules = [`${driver}/lib`, `${driver}/package.json`, "node_modules/bindings", "node_modules/file-uri-to-path"];
  for (const path of [...modules, "package.json", "dist/runtime"])
    cpSync(inRepository(path), join(folder, path), { recursive: true });
  if (state === "unloadable") {
    mkdirSync(join(folder, driver, "build"));
    writeFileSync(join(folder, driver, "build/better_sqlite3.node"), "built elsewhere");
  }
  const script =
    'import("./dist/runtime/sqlite.js").then((m) => m.openDatabase(":memory:")).catch((e) => console.log(e.message))';
  const program = startProcess(process.execPath, ["--eval", script], { cwd: folder });
  await program.exited;
  expect(program.output()).toMatch(message);
});
