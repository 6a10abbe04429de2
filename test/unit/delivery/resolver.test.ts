import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { cached, systemResolver } from "../../../src/delivery/resolver.ts";
import { scratchFolder } from "../../testbed/processes.ts";

/** A loopback name server that knows `names`, and never answers for those that start with "slow". */
async function setUp(names) {
  const server = createSocket("udp4");
  server.on("message", (query, { port, address }) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    const name = labels.join(".").toLowerCase();
    if (name.startsWith("slow")) return;
    const known = names[name] && query.readUInt16BE(at + 1) === 1;
    const header = Buffer.from([
      query[0],
      query[1],
      0x81,
      names[name] ? 0x80 : 0x83,
      0,
      1,
      0,
      known ? 1 : 0,
      0,
      0,
      0,
      0,
    ]);
    const record = known ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 30, 0, 4, ...names[name].split(".").map(Number)] : [];
    server.send(Buffer.concat([header, query.subarray(12, at + 5), Buffer.from(record)]), port, address);
  });
  await once(server.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const folder = scratchFolder("resolver");
  const [hostsFile, resolvConf] = [join(folder, "hosts"), join(folder, "resolv.conf")];
  writeFileSync(hostsFile, "# 127.0.0.8 listed\r\n127.0.0.9\tother Listed # note\r\n");
  writeFileSync(resolvConf, "search shop.svc.test svc.test\noptions edns0 ndots:2\n");
  const servers = [`127.0.0.1:${server.address().port}`];
  return systemResolver({ hostsFile, resolvConf, servers, fallback: async () => ["127.0.0.7"] });
}

test.each([
  ["listed", "127.0.0.9"],
  ["billing", "127.0.0.2"],
  ["billing.shop", "127.0.0.2"],
  ["a.b.test", "127.0.0.3"],
  ["billing.", "127.0.0.7"],
])("%s follows the hosts file, the search domains and ndots", async (host, address) => {
  const resolve = await setUp({
    "billing.shop.svc.test": "127.0.0.2",
    "a.b.test": "127.0.0.3",
    "a.b.test.svc.test": "127.0.0.4",
  });
  expect(await resolve(host)).toEqual([address]);
});

test("names that get no answer hold up no other", async () => {
  const resolve = await setUp({ "a.b.test": "127.0.0.3" });
  const slow = Array.from({ length: 16 }, (_, index) => resolve(`slow${index}.b.test`));
  expect(await Promise.race([...slow, resolve("a.b.test")])).toEqual(["127.0.0.3"]);
});

test("lookups are shared and kept, but failures are not", async () => {
  const source = vi.fn().mockRejectedValueOnce(new Error("no")).mockResolvedValue(["127.0.0.2"]);
  const resolve = cached(source);
  await expect(Promise.all([resolve("a"), resolve("a")])).rejects.toThrow("no");
  await Promise.all([resolve("a"), resolve("a")]);
  expect(await resolve("a")).toEqual(["127.0.0.2"]);
  expect(source).toHaveBeenCalledTimes(2);
});
