import { type Log, UnknownTopicError } from "../log/port.ts";
import { deadLetterTopicSpec, sharedTopicSpecs, type TopicSettings, type Topics } from "../log/topics.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";
import type { ControllerMetrics } from "./metrics.ts";
import { WorkQueue } from "./work-queue.ts";

/** They take turns, so that many namespaces are no burden on the brokers. */
const RECHECKS_PER_ROUND = 50;

export interface TopicKeeperOptions {
  log: Log;
  topics: Topics;
  topicSettings: TopicSettings;
  logger: Logger;
  metrics: ControllerMetrics;
  signal: AbortSignal;
  /** A namespace's dead-letter topic was made, or could not be. */
  onChange(): void;
}

/** Creates the shared topics and each namespace's dead-letter topic, and creates them again when they vanish. */
export class TopicKeeper {
  readonly #options: TopicKeeperOptions;
  /** For each namespace, what its topic waits for. */
  readonly #deadLetters = new Map<string, string | undefined>();
  readonly #queue: WorkQueue;
  #partitions: number;

  constructor(options: TopicKeeperOptions) {
    const { log, topics, topicSettings, logger, signal, onChange } = options;
    this.#options = options;
    this.#partitions = topicSettings.partitions;
    this.#queue = new WorkQueue({
      concurrency: 8,
      signal,
      work: async (namespace) => {
        if (!this.#deadLetters.has(namespace)) return;
        await log.ensureTopics([deadLetterTopicSpec(topics, namespace, topicSettings)]);
        if (!this.#deadLetters.get(namespace)) return;
        this.#deadLetters.set(namespace, undefined);
        onChange();
      },
      onFailure: (namespace, error, failures) => {
        const topic = topics.deadLetters(namespace);
        if (failures % 30 === 1)
          logger.warn({ topic, error: messageOf(error) }, "Cannot create a dead-letter topic yet");
        this.#deadLetters.set(namespace, `the topic ${topic} to be created: ${messageOf(error)}`);
        onChange();
      },
    });
  }

  /** Resolves with the number of partitions in use. */
  async ensureShared(): Promise<number> {
    const { log, topics, topicSettings, logger, metrics } = this.#options;
    const existing = await log.partitionCount(topics.events).catch((error) => {
      if (error instanceof UnknownTopicError) return 0;
      throw error;
    });
    if (existing > this.#partitions) {
      this.#partitions = existing;
      logger.error(
        { wanted: topicSettings.partitions, inUse: existing },
        "Refusing to lower --partitions: a topic cannot shrink, and subscriptions live on every partition. All stay in use; set it back",
      );
    }
    metrics.refusedPartitionCount.set(Number(this.#partitions > topicSettings.partitions));
    await log.ensureTopics(sharedTopicSpecs(topics, { ...topicSettings, partitions: this.#partitions }));
    return this.#partitions;
  }

  /** Starts on the namespace's topic if need be, and says what it waits for. */
  needDeadLetters(namespace: string): string | undefined {
    if (!this.#deadLetters.has(namespace)) {
      this.#deadLetters.set(namespace, `the topic ${this.#options.topics.deadLetters(namespace)} to be created`);
      this.#queue.add(namespace);
    }
    return this.#deadLetters.get(namespace);
  }

  /** A namespace is looked after for as long as it exists: a deleted subscription still has events to dead-letter. */
  recheckDeadLetters(exists: (namespace: string) => boolean): void {
    for (const [namespace, waitingFor] of [...this.#deadLetters].slice(0, RECHECKS_PER_ROUND)) {
      this.#deadLetters.delete(namespace);
      if (!exists(namespace)) continue;
      this.#deadLetters.set(namespace, waitingFor);
      this.#queue.add(namespace);
    }
  }
}
