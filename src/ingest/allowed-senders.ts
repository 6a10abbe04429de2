import ipaddr from "ipaddr.js";

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number];

const parsed = new WeakMap<string[], Range[]>();

/** Whether the address is in one of the ranges. What cannot be parsed, on either side, allows nothing. */
export function isAllowedSender(allowCIDRs: string[], sender: string | undefined): boolean {
  // Some proxies append the port in X-Forwarded-For.
  const text = sender?.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2");
  if (!text || !ipaddr.isValid(text)) return false;
  const address = ipaddr.process(text);
  let ranges = parsed.get(allowCIDRs);
  if (!ranges) {
    ranges = allowCIDRs.flatMap(parseRange);
    parsed.set(allowCIDRs, ranges);
  }
  return ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
}

function parseRange(text: string): Range[] {
  if (ipaddr.isValidCIDR(text)) return [ipaddr.parseCIDR(text)];
  if (!ipaddr.isValid(text)) return [];
  const address = ipaddr.process(text);
  return [[address, address.kind() === "ipv4" ? 32 : 128]];
}
