import { Decoder, Encoder, type Exchange, errorFromCode, exchange, unchecked } from "./kafkajs.ts";

const ALL_IN_SYNC_REPLICAS = -1;
const CLIENT_REPLICA_ID = -1;
const READ_UNCOMMITTED = 0;

export interface TopicPartition {
  topic: string;
  partition: number;
}

interface Metadata {
  brokers: { nodeId: number; host: string; port: number }[];
  controllerId: number;
  topicMetadata: [
    { topicErrorCode: number; partitionMetadata: { partitionId: number; leader: number; replicas: number[] }[] },
  ];
}

export interface Fetched {
  clientSideThrottleTime: number;
  /** Absent when a quota made the broker hold everything back. */
  data?: { highWatermark: number; batches: Buffer };
}

export function metadataRequest(topic: string): Exchange<Metadata> {
  return unchecked(exchange("Metadata", 6, { topics: [topic], allowAutoTopicCreation: false }));
}

export function listOffsetsRequest(
  { topic, partition }: TopicPartition,
  timestamp: number,
): Exchange<{ responses: [{ partitions: [{ offset: string }] }] }> {
  return exchange("ListOffsets", 3, {
    isolationLevel: READ_UNCOMMITTED,
    topics: [{ topic, partitions: [{ partition, timestamp }] }],
  });
}

/** Takes a batch that is already encoded. */
export function produceRequest(
  { topic, partition }: TopicPartition,
  batch: Buffer,
  timeoutMs: number,
): Exchange<{ topics: [{ partitions: [{ baseOffset: string }] }] }> {
  const { request, response } = exchange<{ topics: [{ partitions: [{ baseOffset: string }] }] }>("Produce", 7);
  const encode = async (): Promise<Encoder> =>
    new Encoder(batch.length + 512)
      .writeString(null)
      .writeInt16(ALL_IN_SYNC_REPLICAS)
      .writeInt32(Math.ceil(timeoutMs))
      .writeInt32(1)
      .writeString(topic)
      .writeInt32(1)
      .writeInt32(partition)
      .writeBytes(batch);
  return { request: { ...request, encode }, response };
}

/** Gives the batches undecoded: kafkajs drops the empty ones, and with them the way past a compacted stretch. */
export function fetchRequest(
  { topic, partition }: TopicPartition,
  { offset, maxBytes, waitMs }: { offset: number; maxBytes: number; waitMs: number },
): Exchange<Fetched> {
  const { request } = exchange("Fetch", 11, {
    replicaId: CLIENT_REPLICA_ID,
    isolationLevel: READ_UNCOMMITTED,
    maxWaitTime: Math.ceil(waitMs),
    minBytes: 1,
    maxBytes,
    topics: [{ topic, partitions: [{ partition, fetchOffset: offset, maxBytes }] }],
  });
  return { request, response: { decode: decodeFetched, parse: async (fetched) => fetched } };
}

async function decodeFetched(payload: Buffer): Promise<Fetched> {
  const decoder = new Decoder(payload);
  const clientSideThrottleTime = decoder.readInt32();
  throwIfFailed(decoder.readInt16());
  decoder.forward(4); // session id
  if (decoder.readInt32() === 0) return { clientSideThrottleTime };
  decoder.readString(); // topic
  if (decoder.readInt32() === 0) return { clientSideThrottleTime };
  decoder.forward(4); // partition
  throwIfFailed(decoder.readInt16());
  const highWatermark = Number(decoder.readInt64().toString());
  decoder.forward(16); // last stable offset, log start offset
  decoder.forward(16 * Math.max(0, decoder.readInt32())); // aborted transactions
  decoder.forward(4); // preferred read replica
  return { clientSideThrottleTime, data: { highWatermark, batches: decoder.readBytes() ?? Buffer.alloc(0) } };
}

function throwIfFailed(code: number): void {
  if (code !== 0) throw errorFromCode(code);
}
