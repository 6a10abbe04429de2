import { createRequire } from "node:module";
import fc from "fast-check";
import { expect, test } from "vitest";
import { addressOf, parseAddress } from "../../../src/log/kafka/address.ts";
import { crc32c } from "../../../src/log/kafka/crc32c.ts";
import { isRetriable } from "../../../src/log/kafka/errors.ts";
import { openKafkaLog } from "../../../src/log/kafka/kafka-log.ts";
import { errorFromCode } from "../../../src/log/kafka/kafkajs.ts";
import { decodeBatches, encodeBatch } from "../../../src/log/kafka/record-batch.ts";
import { recordBytes } from "../../../src/log/limits.ts";
import { UsageError } from "../../../src/runtime/errors.ts";

const kafkajsCrc = createRequire(import.meta.url)("kafkajs/src/protocol/recordBatch/crc32C");
const always = (...parts) => fc.assert(fc.property(...parts), { seed: 1 });
const text = fc.string({ unit: "binary", maxLength: 80, size: "max" });
const bytes = fc.uint8Array({ maxLength: 300, size: "max" }).map((array) => Buffer.from(array));
const headers = fc.dictionary(text, text, { maxKeys: 3, noNullPrototype: true });
const batches = fc.array(fc.record({ key: fc.option(text), value: fc.option(bytes), headers }), { minLength: 1 });
const TIME = 1_800_000_000_000;

function storedAt(offset, records) {
  const batch = encodeBatch(records, TIME);
  batch.writeBigInt64BE(BigInt(offset));
  return batch;
}

test("CRC-32C agrees with its check value and with kafkajs", () => {
  expect(crc32c(Buffer.from("123456789"))).toBe(0xe3069283);
  always(bytes, (input) => void expect(crc32c(input)).toBe(kafkajsCrc(input)));
});

test("a batch decodes to what was encoded, from any offset in it", () => {
  always(batches, fc.nat(), (records, pick) => {
    const base = 2 ** 40;
    const skipped = pick % records.length;
    expect(decodeBatches(storedAt(base, records), base + skipped, Number.POSITIVE_INFINITY)).toEqual({
      records: records.map((record, index) => ({ ...record, offset: base + index, timestamp: TIME })).slice(skipped),
      nextOffset: base + records.length,
    });
  });
});

test("the size used for batching is never too low", () => {
  always(batches, (records) => {
    const estimate = records.reduce((sum, record) => sum + recordBytes(record), 0);
    expect(encodeBatch(records, TIME).length - encodeBatch([], TIME).length).toBeLessThanOrEqual(estimate);
  });
});

test("a batch cut short is left for the next read", () => {
  always(batches, fc.nat(), (records, pick) => {
    const second = storedAt(records.length, records);
    const fetched = Buffer.concat([storedAt(0, records), second.subarray(0, pick % second.length)]);
    expect(decodeBatches(fetched, 0, Number.POSITIVE_INFINITY).nextOffset).toBe(records.length);
  });
});

test("a flipped bit is refused", () => {
  always(batches, fc.nat(), (records, pick) => {
    const batch = storedAt(0, records);
    batch[16 + (pick % (batch.length - 16))] ^= 1;
    expect(() => decodeBatches(batch, 0, 1000)).toThrow("corrupt");
  });
});

test("a codec that cannot be read is named, not skipped", () => {
  const batch = storedAt(0, [{ key: null, value: null }]);
  batch.writeInt16BE(2, 21);
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17);
  expect(() => decodeBatches(batch, 0, 1000)).toThrow(/snappy.*compression\.type/);
});

test("error codes newer than kafkajs are retried, and refusals are not", () => {
  expect([6, 19, 100, 29, 10].map((code) => isRetriable(errorFromCode(code)))).toEqual([
    true,
    true,
    true,
    false,
    false,
  ]);
});

test("broker addresses parse back to their parts", () => {
  always(fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6()), fc.integer({ min: 1, max: 65_535 }), (host, port) => {
    expect(parseAddress(` ${addressOf({ host, port }).text}\n`)).toMatchObject({ host, port });
  });
});

test.each([
  [{ brokers: [] }, "--brokers"],
  [{ brokers: ["kafka"] }, "HOST:PORT"],
  [{ brokers: ["kafka:70000"] }, "HOST:PORT"],
  [{ brokers: ["user:secret@kafka:9092"] }, '"…@kafka:9092"'],
  [{ tls: { ca: "not PEM" } }, "--kafka-ca-file"],
  [{ tls: { certificate: "alone" } }, "needs both"],
  [{ tls: { certificate: "not PEM", key: "not PEM" } }, "unencrypted key"],
])("%j is refused at once", (options, message) => {
  const open = () => openKafkaLog({ brokers: ["127.0.0.1:1"], clientId: "test", ...options });
  expect(open).toThrow(UsageError);
  expect(open).toThrow(message);
});
