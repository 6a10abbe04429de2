import type { ReplayStatus } from "../../resources/replay.ts";
import { conditionOf, conditionsFrom, type Finding, timestampOf } from "../conditions.ts";
import type { Resource, ResourceEvent } from "../port.ts";
import type { Obstacle } from "./clearance.ts";
import type { Survey } from "./survey.ts";

export interface Counts {
  matched: number;
  delivered: number;
  failed: number;
}

/** What is left out stays as the status has it. */
export interface Progress extends Partial<Counts>, Pick<ReplayStatus, "sample" | "checkpoint"> {
  state: "working" | "suspended" | "stalled" | "succeeded" | "failed";
  reason: string;
  message: string;
}

const STATE_BY_NEED = { time: "working", resuming: "suspended", mending: "stalled", anotherReplay: "failed" } as const;
const QUIET_REASONS = ["Progressing", "Scanning", "Delivering"];

export function isFinished({ status }: Resource<"Replay">): boolean {
  return status?.phase === "Succeeded" || status?.phase === "Failed";
}

export function heldUpBy({ needs, reason, message }: Obstacle): Progress {
  return { state: STATE_BY_NEED[needs], reason, message };
}

export function delivering(counts: Counts, underWay: number, lastProblem: string | undefined): Progress {
  const failures = counts.failed > 0 && lastProblem ? `. Last failure: ${lastProblem}` : "";
  const message = `${counts.delivered + counts.failed} of ${counts.matched} done, ${underWay} being sent or waiting for a retry${failures}`;
  return { state: "working", reason: "Delivering", message };
}

export function rehearsed(matched: number, survey: Survey): Progress {
  const { sample, unsendable, problem } = survey;
  const warning = unsendable > 0 ? `. ${unsendable} would fail: ${problem}` : "";
  const message = `Dry run: ${matched} matched, and nothing was sent${refusedNote(survey)}${warning}`;
  return { state: "succeeded", reason: "DryRun", message, matched, delivered: 0, failed: 0, sample };
}

export function ended(counts: Counts, survey: Survey, lastProblem: string | undefined): Progress {
  const { matched, delivered, failed } = counts;
  if (failed > 0) {
    const message = `${failed} of ${matched} failed${refusedNote(survey)}. Last failure: ${lastProblem}`;
    return { ...counts, state: "failed", reason: "DeliveriesFailed", message };
  }
  const [reason, text] =
    matched > 0 ? ["Delivered", `Delivered ${delivered} of ${matched}`] : ["NothingMatched", "Nothing matched"];
  return { ...counts, state: "succeeded", reason, message: text + refusedNote(survey) };
}

export function nextStatus(replay: Resource<"Replay">, progress: Progress, nowMs: number): ReplayStatus {
  const { state, reason, message } = progress;
  const before = replay.status;
  const isOver = state === "succeeded" || state === "failed";
  const checkpoint = progress.checkpoint ?? before?.checkpoint;
  const finding = (type: string, holds: boolean): Finding => ({
    type,
    status: holds ? "True" : "False",
    reason,
    message,
  });
  const findings = [
    finding("Complete", state === "succeeded"),
    finding("Failed", state === "failed"),
    finding("Ready", state === "succeeded"),
  ];
  if (state === "working") findings.push(finding("Reconciling", true));
  if (state === "stalled" || state === "failed") findings.push(finding("Stalled", true));
  const ending = state === "succeeded" ? "Succeeded" : "Failed";
  const underWay = checkpoint ? "Running" : "Pending";
  return {
    observedGeneration: replay.generation,
    conditions: conditionsFrom(findings, replay, nowMs),
    phase: isOver ? ending : underWay,
    matched: progress.matched ?? before?.matched ?? 0,
    delivered: progress.delivered ?? before?.delivered ?? 0,
    failed: progress.failed ?? before?.failed ?? 0,
    sample: progress.sample,
    startTime: before?.startTime ?? (checkpoint && timestampOf(nowMs)),
    completionTime: isOver ? timestampOf(nowMs) : undefined,
    checkpoint: isOver ? undefined : checkpoint,
  };
}

/** `replay` is as it was before `status` was written. */
export function eventsOf(replay: Resource<"Replay">, status: ReplayStatus, progress: Progress): ResourceEvent[] {
  const { state, reason, message } = progress;
  const events: ResourceEvent[] = [];
  if (status.startTime && !replay.status?.startTime)
    events.push({ type: "Normal", reason: "Started", message: "Looking for the events to replay" });
  if (reason !== conditionOf(replay, "Complete")?.reason && !QUIET_REASONS.includes(reason))
    events.push({ type: state === "stalled" || state === "failed" ? "Warning" : "Normal", reason, message });
  return events;
}

function refusedNote({ stillRefused }: Survey): string {
  return stillRefused > 0 ? `; ${stillRefused} left out that the source would still refuse` : "";
}
