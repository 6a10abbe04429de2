import { isoTime } from "../api/entry.ts";
import type { SystemStatus } from "../api/schemas.ts";
import type { TopicSpec } from "../log/port.ts";
import { deadLetterTopicSpec, sharedTopicSpecs, type TopicSettings } from "../log/topics.ts";
import { messageOf } from "../runtime/errors.ts";
import { type Caller, RIGHTS } from "./access.ts";
import type { Context } from "./context.ts";

const LEAST: TopicSettings = { partitions: 1, retentionMs: 0, maxBodyBytes: 0 };

/** The installation's own state. It answers, and says what is wrong, even when Kafka and every dispatcher are down. */
export async function systemStatus(context: Context, caller: Caller): Promise<SystemStatus> {
  if (!(await caller.mayEverywhere(RIGHTS.listEntries))) throw caller.refusal(RIGHTS.listEntries);
  const { routes, replicas } = context;
  const [partitions, topics] = await Promise.all([describePartitions(context), describeTopics(context)]);
  const waitingFor = routes.waitingFor();
  return {
    config: { position: routes.position, problem: waitingFor && `Waiting for ${waitingFor}` },
    replicas: replicas().map(({ kind: _, ...replica }) => replica),
    partitions,
    topics,
  };
}

async function describePartitions({ dispatchers }: Context): Promise<SystemStatus["partitions"]> {
  const describe = async (partition: number): Promise<SystemStatus["partitions"][number]> => {
    const owners = dispatchers.ownersOf(partition).map(({ id }) => id);
    try {
      const { result, incomplete } = await dispatchers.ask(partition, "summary", { scope: [] });
      const { lag, historyLag, bytes: historyBytes } = result;
      const completeSince = isoTime(result.completeSince);
      return { partition, owners, lag, historyLag, historyBytes, completeSince, problem: incomplete };
    } catch (error) {
      return { partition, owners, problem: messageOf(error) };
    }
  };
  return Promise.all((await dispatchers.partitions().catch(() => [])).map(describe));
}

function describeTopics({ log, topics, routes, topicSettings = LEAST }: Context): Promise<SystemStatus["topics"]> {
  const namespaces = [...routes.all()].flatMap((route) => (route.kind === "subscription" ? route.namespace : []));
  const deadLetters = [...new Set(namespaces)].map((each) => deadLetterTopicSpec(topics, each, topicSettings));
  const describe = async (spec: TopicSpec): Promise<SystemStatus["topics"][number]> => {
    const { name } = spec;
    try {
      const [partitions, review] = await Promise.all([log.partitionCount(name), log.reviewTopic(spec)]);
      return { name, partitions, ...review };
    } catch (error) {
      return { name, problem: messageOf(error) };
    }
  };
  return Promise.all([...sharedTopicSpecs(topics, topicSettings), ...deadLetters].map(describe));
}
