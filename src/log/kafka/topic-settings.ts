import { COMPACTION_LAG_MS } from "../limits.ts";
import type { TopicReview, TopicSpec } from "../port.ts";
import { TOMBSTONE_RETENTION_MS } from "../topics.ts";

export type Settings = Record<string, string>;

export interface Review extends TopicReview {
  /** Limits that are too low, with the values that they need. */
  raise: Settings;
}

const MINUTE_MS = 60_000;
const UNLIMITED = "-1";
const READABLE_COMPRESSION = ["producer", "uncompressed", "gzip"];

/** Kafka cleans only closed segments, and by default closes one after a week or a gibibyte. */
const COMPACTED = {
  "cleanup.policy": "compact",
  "segment.ms": String(10 * MINUTE_MS),
  "segment.bytes": String(128 * 1024 * 1024),
  "min.compaction.lag.ms": String(COMPACTION_LAG_MS),
  "max.compaction.lag.ms": String(6 * 60 * MINUTE_MS),
};
const TIMED = { "cleanup.policy": "delete", "segment.ms": String(24 * 60 * MINUTE_MS), "retention.bytes": UNLIMITED };

export function settingsForNewTopic(spec: TopicSpec, replicationFactor: number): Settings {
  return {
    ...(spec.retention === "compact" ? COMPACTED : TIMED),
    ...minimums(spec),
    "min.insync.replicas": replicationFactor >= 3 ? "2" : "1",
    "unclean.leader.election.enable": "false",
    "compression.type": "producer",
  };
}

export function reviewSettings(spec: TopicSpec, actual: Settings, replicationFactor: number): Review {
  const review: Review = { faults: [], risks: [], raise: {} };
  const check = (
    findings: string[],
    name: string,
    wanted: string,
    fits = (value: string) => value === wanted,
  ): void => {
    const value = actual[name];
    if (value !== undefined && !fits(value)) findings.push(`${name} is ${value}; set it to ${wanted}`);
  };
  check(review.faults, "cleanup.policy", spec.retention === "compact" ? "compact" : "delete");
  check(review.faults, "compression.type", "producer", (value) => READABLE_COMPRESSION.includes(value));
  check(review.risks, "unclean.leader.election.enable", "false");
  if (spec.retention !== "compact") check(review.risks, "retention.bytes", UNLIMITED);
  if (replicationFactor >= 3) check(review.risks, "min.insync.replicas", "2", (value) => Number(value) >= 2);
  for (const [name, minimum] of Object.entries(minimums(spec))) {
    if (actual[name] !== UNLIMITED && Number(actual[name]) < Number(minimum)) review.raise[name] = minimum;
  }
  return review;
}

function minimums({ retention, maxRecordBytes }: TopicSpec): Settings {
  return {
    "max.message.bytes": String(maxRecordBytes),
    ...(retention === "compact"
      ? { "delete.retention.ms": String(TOMBSTONE_RETENTION_MS) }
      : { "retention.ms": String(Math.ceil(retention.milliseconds)) }),
  };
}
