// Kafka's record batch, format 2.
import { gunzipSync } from "node:zlib";
import type { LogRecord, StoredRecord } from "../port.ts";
import { crc32c } from "./crc32c.ts";

/** Where each field of the batch header starts. */
const At = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producer: 43,
  count: 57,
  records: 61,
} as const;
const MAGIC = 2;
const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"];
const CODEC_BITS = 0x07;
const LOG_APPEND_TIME_BIT = 0x08;
const CONTROL_BIT = 0x20;
const MAX_UNZIPPED_BYTES = 128 * 1024 * 1024;

export function encodeBatch(records: LogRecord[], timestamp: number): Buffer {
  const sizes = records.map(bodyBytes);
  const batch = Buffer.allocUnsafe(sizes.reduce((sum, size) => sum + varintBytes(size) + size, At.records as number));
  batch.fill(0, 0, At.records).fill(0xff, At.leaderEpoch, At.magic).fill(0xff, At.producer, At.count);
  batch.writeInt32BE(batch.length - At.leaderEpoch, At.length);
  batch.writeInt8(MAGIC, At.magic);
  batch.writeInt32BE(records.length - 1, At.lastOffsetDelta);
  batch.writeBigInt64BE(BigInt(timestamp), At.baseTimestamp);
  batch.writeBigInt64BE(BigInt(timestamp), At.maxTimestamp);
  batch.writeInt32BE(records.length, At.count);
  let at: number = At.records;
  for (const [index, { key, value, headers = {} }] of records.entries()) {
    at = writeVarint(batch, at, sizes[index] as number);
    at = batch.writeUInt16BE(0, at); // attributes, timestamp delta
    at = writeVarint(batch, at, index);
    at = writeText(batch, at, key);
    at = writeVarint(batch, at, value?.length ?? -1);
    if (value) at += value.copy(batch, at);
    const entries = Object.entries(headers);
    at = writeVarint(batch, at, entries.length);
    for (const [name, text] of entries) at = writeText(batch, writeText(batch, at, name), text);
  }
  batch.writeUInt32BE(crc32c(batch.subarray(At.attributes)), At.crc);
  return batch;
}

/** Reads from offset `from` on. A batch cut short at the end, as a fetch may give, is left for the next read. */
export function decodeBatches(
  bytes: Buffer,
  from: number,
  maxBytes: number,
): { records: StoredRecord[]; nextOffset: number } {
  const records: StoredRecord[] = [];
  let nextOffset = from;
  let taken = 0;
  for (const batch of wholeBatches(bytes)) {
    const baseOffset = Number(batch.readBigInt64BE(At.baseOffset));
    const attributes = batch.readInt16BE(At.attributes);
    const brokerTime = (attributes & LOG_APPEND_TIME_BIT) !== 0;
    const baseTimestamp = Number(batch.readBigInt64BE(brokerTime ? At.maxTimestamp : At.baseTimestamp));
    const count = attributes & CONTROL_BIT ? 0 : batch.readInt32BE(At.count);
    const cursor = new Cursor(count === 0 ? batch : recordBytesOf(batch, attributes));
    for (let index = 0; index < count; index++) {
      const length = cursor.varint();
      const end = cursor.at + length;
      cursor.at++; // attributes
      const timestampDelta = cursor.varint();
      const offset = baseOffset + cursor.varint();
      if (offset >= from) {
        taken += length;
        if (taken > maxBytes && records.length > 0) return { records, nextOffset: offset };
        const timestamp = brokerTime ? baseTimestamp : baseTimestamp + timestampDelta;
        records.push({ offset, timestamp, key: cursor.text(), value: cursor.bytes(), headers: cursor.headers() });
      }
      cursor.at = end;
    }
    // The header keeps the batch's last offset even when compaction has removed that record, or all of them.
    nextOffset = Math.max(nextOffset, baseOffset + batch.readInt32BE(At.lastOffsetDelta) + 1);
  }
  return { records, nextOffset };
}

function* wholeBatches(bytes: Buffer): Generator<Buffer> {
  for (let start = 0; start + At.leaderEpoch <= bytes.length; ) {
    const end = start + At.leaderEpoch + bytes.readUInt32BE(start + At.length);
    if (end > bytes.length) return;
    const batch = bytes.subarray(start, end);
    if (batch[At.magic] !== MAGIC || batch.readUInt32BE(At.crc) !== crc32c(batch.subarray(At.attributes))) {
      throw new Error(`The Kafka batch at offset ${batch.readBigInt64BE(At.baseOffset)} is corrupt.`);
    }
    yield batch;
    start = end;
  }
}

function recordBytesOf(batch: Buffer, attributes: number): Buffer {
  const codec = CODECS[attributes & CODEC_BITS];
  const bytes = batch.subarray(At.records);
  if (codec === "none") return bytes;
  if (codec === "gzip") return gunzipSync(bytes, { maxOutputLength: MAX_UNZIPPED_BYTES });
  throw new Error(
    `The Kafka batch at offset ${batch.readBigInt64BE(At.baseOffset)} is compressed with ${codec}, and only gzip can ` +
      "be read. Set the topic's compression.type to producer, and let no other program write to it.",
  );
}

class Cursor {
  at = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  /** In arithmetic rather than bit operations, since a timestamp delta can pass 32 bits. */
  varint(): number {
    let zigzag = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 128) {
      byte = this.#bytes.readUInt8(this.at++);
      zigzag += (byte & 0x7f) * scale;
    }
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  bytes(): Buffer | null {
    const length = this.varint();
    if (length < 0) return null;
    this.at += length;
    return this.#bytes.subarray(this.at - length, this.at);
  }

  text(): string | null {
    const length = this.varint();
    if (length < 0) return null;
    this.at += length;
    return this.#bytes.toString("utf8", this.at - length, this.at);
  }

  headers(): Record<string, string> {
    const headers: Record<string, string> = {};
    for (let left = this.varint(); left > 0; left--) headers[this.text() ?? ""] = this.text() ?? "";
    return headers;
  }
}

function bodyBytes({ key, value, headers = {} }: LogRecord, index: number): number {
  const entries = Object.entries(headers);
  let bytes = 2 + varintBytes(index) + textBytes(key) + varintBytes(entries.length);
  bytes += value ? varintBytes(value.length) + value.length : 1;
  for (const [name, text] of entries) bytes += textBytes(name) + textBytes(text);
  return bytes;
}

function textBytes(text: string | null): number {
  if (text === null) return 1;
  const length = Buffer.byteLength(text);
  return varintBytes(length) + length;
}

/** For values from 0 up. */
function varintBytes(value: number): number {
  return Math.ceil((33 - Math.clz32(value)) / 7);
}

function writeVarint(target: Buffer, start: number, value: number): number {
  let at = start;
  let zigzag = ((value << 1) ^ (value >> 31)) >>> 0;
  for (; zigzag >= 0x80; zigzag >>>= 7) target[at++] = zigzag | 0x80;
  target[at] = zigzag;
  return at + 1;
}

function writeText(target: Buffer, start: number, text: string | null): number {
  if (text === null) return writeVarint(target, start, -1);
  const at = writeVarint(target, start, Buffer.byteLength(text));
  return at + target.write(text, at);
}
