import fc from "fast-check";
import { expect, test } from "vitest";
import { AddressGuard } from "../../../src/delivery/address-guard.ts";
import { UsageError } from "../../../src/runtime/errors.ts";

// The guard is a pure function here: nothing in this file opens a socket.
const strict = new AddressGuard({ allowCidrs: [], allowPrivate: false });
const laptop = new AddressGuard({ allowCidrs: [], allowPrivate: true });
const wideOpen = new AddressGuard({ allowCidrs: ["0.0.0.0/0", "::/0"], allowPrivate: true });
const refusal = (guard, host, services = []) => guard.refusalOfUrl(`http://${host}/`, services);

function spellings([a, b, c, d]) {
  const number = ((a * 256 + b) * 256 + c) * 256 + d;
  const groups = `${(a * 256 + b).toString(16)}:${(c * 256 + d).toString(16)}`;
  return [
    `${a}.${b}.${c}.${d}`,
    `${a}.${b}.${c}.${d}.`,
    `${number}`,
    `0x${number.toString(16)}`,
    [a, b, c, d].map((part) => `0${part.toString(8)}`).join("."),
    `${a}.${number % 2 ** 24}`,
    `${a}%2e${b}。${c}.${d}`,
    `example.com@${a}.${b}.${c}.${d}`,
    `[::ffff:${a}.${b}.${c}.${d}]`,
    `[0:0:0:0:0:FFFF:${groups}]`,
    `[64:ff9b::${groups}]`,
    `[2002:${groups}::1]`,
  ];
}

test("every spelling of an address gets the same verdict", () => {
  const byte = fc.integer({ min: 0, max: 255 });
  const prefix = fc.oneof(fc.tuple(byte, byte), fc.constantFrom([127, 0], [10, 1], [169, 254], [192, 168], [100, 64]));
  fc.assert(
    fc.property(prefix, byte, byte, fc.constantFrom(strict, laptop, wideOpen), (start, c, d, guard) => {
      const verdicts = spellings([...start, c, d]).map((host) => refusal(guard, host) === undefined);
      expect(new Set(verdicts).size).toBe(1);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.each(["8.8.8.8", "[2606:4700::1111]", "[64:ff9b::808:808]", "example.com", "localhost.example.com"])(
  "%s is allowed",
  (host) => expect(refusal(strict, host)).toBeUndefined(),
);

test.each(["127.0.0.1", "10.0.0.1", "172.16.0.1", "100.64.0.1", "[::1]", "[fd12::1]", "localhost", "a.LOCALHOST."])(
  "%s is allowed only with private ranges",
  (host) => {
    expect(refusal(strict, host)).toContain("--allow-cidr");
    expect(refusal(laptop, host)).toBeUndefined();
  },
);

test.each(["0.0.0.0", "0", "[::]", "224.0.0.1", "255.255.255.255", "[ff02::1]", "[::127.0.0.1]", "[fec0::1]"])(
  "%s is neither public nor private",
  (host) => expect(refusal(laptop, host)).toBeDefined(),
);

test.each([
  "169.254.0.1",
  "fe80::1",
  "fe80::1%eth0",
  "::169.254.0.1",
  "::ffff:0:a9fe:1",
  "64:ff9b:1::a9fe:1",
  "2001:0:1:1::5601:fffe",
  "2606:4700::5efe:a9fe:1",
  "fd00:ec2::254",
  "100.100.100.200",
])("nothing opens %s", (address) => {
  const grant = { host: "a", qualifiedHost: "a", addresses: [address] };
  expect(wideOpen.refusalOfAddress(address, [grant])).toContain("never allowed");
});

test("a range or a Service opens its own addresses and no others", () => {
  const guard = new AddressGuard({
    allowCidrs: [" 10.1.0.0/16", "fd00::5", "::ffff:10.3.0.0/112"],
    allowPrivate: false,
  });
  const services = [{ host: "billing", qualifiedHost: "billing.shop.svc", addresses: ["10.96.0.7", "fd01:0::7"] }];
  const allowed = (address) => guard.refusalOfAddress(address, services) === undefined;
  const inside = ["10.1.2.3", "::ffff:10.1.2.3", "fd00::5", "10.3.0.1", "10.96.0.7", "fd01::7"];
  expect([...inside, "10.2.0.1", "fd00::6", "10.96.0.8", "junk"].filter(allowed)).toEqual(inside);
});

test.each(["", "10.0.0.0/33", "10/8", "010.0.0.0/8", "example.com", "::/129", "10.0.0.0/"])("%j is no range", (cidr) =>
  expect(() => new AddressGuard({ allowCidrs: [cidr], allowPrivate: false })).toThrow(UsageError),
);

test.each([
  "file:///CANARY",
  "ftp://a/CANARY",
  "CANARY",
  "http://[fe80::1%25eth0]/CANARY",
  "http://u:CANARY@10.0.0.1/",
])("%s is refused without being quoted", (url) => expect(strict.refusalOfUrl(url, [])).toMatch(/^(?!.*CANARY)/));
