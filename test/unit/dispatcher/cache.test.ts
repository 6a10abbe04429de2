import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PartitionCache } from "../../../src/dispatcher/cache/partition-cache.ts";
import { openDatabase } from "../../../src/runtime/sqlite.ts";
import { scratchFolder } from "../../testbed/processes.ts";

const demands = { lineage: "one", pendingEnd: 10, now: 1000 };
const namesItsBoots = existsSync("/proc/sys/kernel/random/boot_id");

test.each([
  { ending: "closed", rebooted: true, kept: true },
  { ending: "killed", rebooted: true, kept: false },
  { ending: "killed", rebooted: false, kept: namesItsBoots },
])("a cache whose process was $ending, rebooted: $rebooted, is kept: $kept", ({ ending, rebooted, kept }) => {
  const [first, second] = [scratchFolder("cache"), scratchFolder("cache")];
  const cache = new PartitionCache(join(first, "lanes.db"), demands);
  cache.save({ lineage: "one", pendingOffset: 7, attemptsOffset: 0, savedAt: 1000 });
  if (ending === "closed") cache.close();
  cpSync(first, second, { recursive: true });
  if (ending === "killed") cache.close();

  const path = join(second, "lanes.db");
  if (rebooted || !namesItsBoots) {
    openDatabase(path).exec("UPDATE position SET value = json_replace(value, '$.unflushedIn', 'another boot')").close();
  }
  const reopened = new PartitionCache(path, demands);
  reopened.close();
  expect(reopened.resumesAt?.pendingOffset).toBe(kept ? 7 : undefined);
});
