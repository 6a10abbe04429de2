// First pages of the delivery log over 100,000 and over 1,000,000 entries. Usage: npx tsc && node bench/history.js
// Both histories are open at once and are asked in turn, so that other load on the machine weighs on both alike.
import { createHash } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Registry } from "prom-client";
import { startHistory } from "../dist/dispatcher/history/history.js";
import { encodeAttempts } from "../dist/log/records/attempts.js";
import { topicsWithPrefix } from "../dist/log/topics.js";
import { createLogger } from "../dist/telemetry/logger.js";

const SIZES = [100_000, 1_000_000];
const PER_RECORD = 500;
const SUBSCRIPTIONS = 50;
const ROUNDS = 101;
const MAX_RATIO = 3;
const began = Date.now() - 3_600_000;

function idsOf(index) {
  const hex = createHash("sha512").update(String(index)).digest("hex");
  return {
    eventId: `evt_${hex.slice(0, 32)}`,
    requestId: `req_${hex.slice(32, 64)}`,
    traceId: hex.slice(64, 96),
    idempotencyKey: hex.slice(96),
  };
}

function updateOf(index) {
  const failed = index % 47 === 0;
  const statusCode = failed ? 400 + (index % 5) * 25 : 200;
  const ids = idsOf(index);
  const timestamp = began + index;
  const headers = { "content-type": "application/json", "webhook-id": ids.eventId, "x-trace-id": ids.traceId };
  return {
    offset: index,
    namespace: "shop",
    namespaceUid: "uid-shop",
    subscription: `subscription-${index % SUBSCRIPTIONS}`,
    subscriptionUid: `uid-${index % SUBSCRIPTIONS}`,
    source: "orders",
    ...ids,
    eventType: `order.type${index % 7}`,
    timestamp,
    state: failed ? "deadLettered" : "delivered",
    attemptCount: 1,
    statusCode,
    attempt: {
      number: 1,
      startedAt: timestamp,
      durationMs: 5,
      statusCode,
      request: { method: "POST", url: "https://billing.example/hooks", headers },
      response: { headers: { "content-length": "2" }, excerpt: "ok", truncated: false },
      timings: { reused: true },
    },
  };
}

/** An attempts topic whose records are made as they are read, so that the memory measured is the history's. */
const madeUpLog = {
  range: async (_topic, partition) => ({ start: 0, end: SIZES[partition] / PER_RECORD }),
  offsetAt: async () => 0,
  async read(_topic, partition, offset, { maxBytes, waitMs }) {
    const endOffset = SIZES[partition] / PER_RECORD;
    await (offset < endOffset ? nextTurn() : sleep(waitMs));
    const records = [];
    for (let at = offset, bytes = 0; at < endOffset && bytes < maxBytes; at++) {
      const record = encodeAttempts(
        Array.from({ length: PER_RECORD }, (_, index) => updateOf(at * PER_RECORD + index)),
      );
      records.push({ ...record, offset: at, timestamp: began });
      bytes += record.value.length;
    }
    return { records, nextOffset: offset + records.length, endOffset };
  },
};

const byId = (field) => (index) => ({ [field]: idsOf(index)[field] });
const FILTERS = {
  everything: () => ({}),
  subscription: (index) => ({ subscription: `subscription-${index % SUBSCRIPTIONS}` }),
  "common state": () => ({ states: ["delivered"] }),
  "rare state": () => ({ states: ["deadLettered"] }),
  "status range": () => ({ minStatus: 400, maxStatus: 499 }),
  ...Object.fromEntries(["eventId", "requestId", "idempotencyKey", "traceId"].map((field) => [field, byId(field)])),
};

async function build(history, partition) {
  const [start, cpuAtStart] = [performance.now(), process.cpuUsage()];
  history.open(partition);
  while (history.status(partition).incomplete) await sleep(50);
  const { user, system } = process.cpuUsage(cpuAtStart);
  const entries = SIZES[partition];
  const { bytes } = await history.ask(partition, "summary", { scope: [] });
  return {
    entries,
    "entries/s": Math.round((entries * 1000) / (performance.now() - start)),
    "CPU µs/entry, with making them": Math.round((user + system) / entries),
    "disk bytes/entry": Math.round(bytes / entries),
    "peak RSS MiB": Math.round(process.resourceUsage().maxRSS / 1024),
  };
}

async function measure(history, filterFor) {
  const times = SIZES.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [partition, size] of SIZES.entries()) {
      const request = { scope: ["uid-shop"], filter: filterFor((round * 104_729) % size), limit: 101, count: true };
      const start = performance.now();
      const { entries, total } = await history.ask(partition, "search", request);
      times[partition].push(performance.now() - start);
      if (total === 0 || entries.length !== Math.min(total, 101)) throw new Error("A query gave a wrong page.");
    }
  }
  const [small, large] = times.map((each) => each.sort((a, b) => a - b)[ROUNDS >> 1]);
  const rounded = (value) => Number(value.toFixed(2));
  return { "100,000 (ms)": rounded(small), "1,000,000 (ms)": rounded(large), ratio: rounded(large / small) };
}

const dataDir = mkdtempSync(join(tmpdir(), "hooktender-bench-"));
const history = startHistory({
  log: madeUpLog,
  topics: topicsWithPrefix("bench"),
  dataDir,
  retentionMs: 86_400_000,
  maxBytes: 2 ** 32,
  logger: createLogger("warn"),
  registry: new Registry(),
});
try {
  console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`);
  console.table([await build(history, 0), await build(history, 1)]);
  const medians = {};
  for (const [name, filterFor] of Object.entries(FILTERS)) medians[name] = await measure(history, filterFor);
  console.table(medians);
  if (Object.values(medians).some(({ ratio }) => ratio > MAX_RATIO)) process.exitCode = 1;
} finally {
  await history.stop();
  rmSync(dataDir, { recursive: true });
}
