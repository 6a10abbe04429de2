import { Decoder, Encoder, type Exchange, errorFromCode, exchange } from "./kafkajs.ts";
import type { Settings } from "./topic-settings.ts";

const TOPIC_RESOURCE = 2;
const SET_OPERATION = 0;

interface Outcome {
  errorCode: number;
  errorMessage: string | null;
}

type TopicOutcomes = { topicErrors: [Outcome] };

export function createTopicRequest(
  topic: { name: string; partitions: number; replicationFactor: number; settings: Settings },
  timeoutMs: number,
): Exchange<TopicOutcomes> {
  const configEntries = Object.entries(topic.settings).map(([name, value]) => ({ name, value }));
  const { name, partitions, replicationFactor } = topic;
  const topics = [{ topic: name, numPartitions: partitions, replicationFactor, configEntries }];
  return withBrokerMessage(exchange("CreateTopics", 3, { topics, timeout: timeoutMs }));
}

export function createPartitionsRequest(topic: string, count: number, timeoutMs: number): Exchange<TopicOutcomes> {
  return withBrokerMessage(
    exchange("CreatePartitions", 1, { topicPartitions: [{ topic, count }], timeout: timeoutMs }),
  );
}

export function describeSettingsRequest(
  topic: string,
): Exchange<{ resources: [{ configEntries: { configName: string; configValue: string }[] }] }> {
  return exchange("DescribeConfigs", 2, { resources: [{ type: TOPIC_RESOURCE, name: topic }] });
}

/** IncrementalAlterConfigs, which kafkajs lacks. Its AlterConfigs resets every setting that is not named. */
export function changeSettingsRequest(topic: string, settings: Settings): Exchange<Outcome> {
  const encode = async (): Promise<Encoder> => {
    const entries = Object.entries(settings);
    const encoder = new Encoder().writeInt32(1).writeInt8(TOPIC_RESOURCE).writeString(topic).writeInt32(entries.length);
    for (const [name, value] of entries) encoder.writeString(name).writeInt8(SET_OPERATION).writeString(value);
    return encoder.writeBoolean(false);
  };
  const decode = async (payload: Buffer): Promise<Outcome> => {
    const decoder = new Decoder(payload);
    decoder.forward(8); // throttle time, number of resources
    return { errorCode: decoder.readInt16(), errorMessage: decoder.readString() };
  };
  return {
    request: { apiKey: 44, apiVersion: 0, apiName: "IncrementalAlterConfigs", encode },
    response: { decode, parse: async (outcome) => succeeded(outcome) },
  };
}

function withBrokerMessage({ request, response }: Exchange<TopicOutcomes>): Exchange<TopicOutcomes> {
  const parse = async ({ topicErrors }: TopicOutcomes): Promise<TopicOutcomes> => ({
    topicErrors: [succeeded(topicErrors[0])],
  });
  return { request, response: { decode: response.decode, parse } };
}

function succeeded(outcome: Outcome): Outcome {
  if (outcome.errorCode === 0) return outcome;
  const error = errorFromCode(outcome.errorCode);
  error.message = outcome.errorMessage || error.message;
  throw error;
}
