import { lookup, Resolver } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import { LRUCache } from "lru-cache";
import { pause } from "../runtime/retry.ts";
import { codeOf } from "./failure.ts";

const CACHE_MS = 5000;
const CACHED_NAMES = 10_000;
const IPV6_GRACE_MS = 50;

/** Gives a host name's addresses, or rejects. */
export type Resolve = (host: string) => Promise<string[]>;

/** Keeps answers for a few seconds, and makes one lookup however many connections wait for a name. */
export function cached(resolve: Resolve): Resolve {
  const answers = new LRUCache<string, string[]>({ max: CACHED_NAMES, ttl: CACHE_MS });
  const underWay = new Map<string, Promise<string[]>>();
  return async (host) => {
    const known = answers.get(host) ?? underWay.get(host);
    if (known) return known;
    const answer = resolve(host);
    underWay.set(host, answer);
    try {
      answers.set(host, await answer);
      return answer;
    } finally {
      underWay.delete(host);
    }
  };
}

export interface NameSources {
  hostsFile: string;
  resolvConf: string;
  /** Instead of the system's name servers. */
  servers?: string[];
  /** For names that DNS does not know, but mDNS or a VPN's resolver might. */
  fallback: Resolve;
}

const SYSTEM: NameSources = {
  hostsFile: "/etc/hosts",
  resolvConf: "/etc/resolv.conf",
  fallback: async (host) => (await lookup(host, { all: true })).map(({ address }) => address),
};

/**
 * Asks DNS directly, because `dns.lookup` holds one of two threads per name: two slow names would stall every other.
 * That leaves the hosts file and the search domains to us.
 */
export function systemResolver({ hostsFile, resolvConf, servers, fallback }: NameSources = SYSTEM): Resolve {
  const dns = new Resolver({ timeout: 2000, tries: 2 });
  if (servers) dns.setServers(servers);
  const files = new LRUCache<string, string>({
    max: 2,
    ttl: CACHE_MS,
    fetchMethod: (path) => readFile(path, "utf8").catch(() => ""),
  });
  return async (host) => {
    const listed = addressesInHosts(await files.forceFetch(hostsFile), host);
    if (listed.length > 0) return listed;
    for (const name of searchOrder(await files.forceFetch(resolvConf), host)) {
      const addresses = await query(dns, name);
      if (addresses.length > 0) return addresses;
    }
    return fallback(host);
  };
}

/** Rejects only when the name server is silent. Some never answer for IPv6, so that is not waited for. */
async function query(dns: Resolver, name: string): Promise<string[]> {
  const ipv6 = dns.resolve6(name).catch(() => []);
  const ipv4 = await dns.resolve4(name).catch((error) => {
    if (codeOf(error) === "ETIMEOUT") throw error;
    return [];
  });
  if (ipv4.length === 0) return ipv6;
  return [...ipv4, ...((await Promise.race([ipv6, pause(IPV6_GRACE_MS)])) ?? [])];
}

function linesOfWords(text: string): string[][] {
  return text.split("\n").map((line) =>
    line
      .replace(/[#;].*/, "")
      .trim()
      .toLowerCase()
      .split(/\s+/),
  );
}

function addressesInHosts(hosts: string, host: string): string[] {
  const name = host.replace(/\.$/, "");
  return linesOfWords(hosts).flatMap(([address = "", ...names]) =>
    names.includes(name) && isIP(address) ? [address] : [],
  );
}

function searchOrder(resolvConf: string, host: string): string[] {
  if (host.endsWith(".")) return [host];
  const lines = linesOfWords(resolvConf);
  const domains = lines.findLast(([keyword]) => keyword === "search" || keyword === "domain")?.slice(1) ?? [];
  const ndots = lines.flat().findLast((word) => word.startsWith("ndots:")) ?? "ndots:1";
  const searched = domains.filter((domain) => domain !== ".").map((domain) => `${host}.${domain}`);
  const dots = host.split(".").length - 1;
  return dots >= Number(ndots.slice("ndots:".length)) ? [host, ...searched] : [...searched, host];
}
