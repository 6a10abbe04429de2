import { type AttemptResult, describeFailure, isSuccess } from "../../delivery/port.ts";
import type { Wait } from "../../log/records/attempts.ts";
import type { RetryState } from "../../log/records/pending.ts";
import type { RetryPolicy, SubscriptionRoute } from "../../routes/route.ts";

export interface RetryInput {
  policy: RetryPolicy;
  result: AttemptResult;
  now: number;
  /** From 0 up to 1. */
  random: number;
  /** A replay's own limit, in place of the policy's. */
  maxRetries?: number;
}

/** What follows an attempt: a verdict, or when to try again and why then. */
export function afterAttempt({ policy, result, now, random, maxRetries }: RetryInput): {
  state: RetryState;
  wait?: Wait;
} {
  const { report } = result;
  const state: RetryState = { attempts: report.number, dueAt: now, scheduledAt: now, lastStatus: report.statusCode };
  if (isSuccess(report)) {
    state.verdict = "Delivered";
    return { state };
  }
  state.lastError = describeFailure(report);
  if (report.statusCode !== undefined && policy.noRetryStatuses.includes(report.statusCode)) {
    return { state: { ...state, verdict: "NoRetryStatus" } };
  }
  if (report.number > (maxRetries ?? policy.scheduleMs?.length ?? policy.maxRetries)) {
    return { state: { ...state, verdict: "RetriesExhausted" } };
  }
  const backoffAt = now + retryDelayMs(policy, report.number, random);
  const dueAt = Math.max(backoffAt, result.retryAt ?? 0);
  return { state: { ...state, dueAt }, wait: { reason: dueAt > backoffAt ? "RetryAfter" : "Backoff", until: dueAt } };
}

function retryDelayMs(policy: RetryPolicy, failures: number, random: number): number {
  const jitter = 1 + ((2 * random - 1) * policy.jitterPercent) / 100;
  // A replay may retry more often than the schedule is long; the last delay then repeats.
  const scheduled = policy.scheduleMs?.[failures - 1] ?? policy.scheduleMs?.at(-1);
  if (scheduled !== undefined) return Math.round(scheduled * jitter);
  const grown = Math.min(
    policy.maxDelayMs,
    policy.initialDelayMs * Math.min(policy.multiplier ** (failures - 1), 2 ** 53),
  );
  return Math.round(Math.min(policy.maxDelayMs, grown * jitter));
}

/** When an event reaches `maxAge`, leaving out time spent suspended or broken. Infinity while that lasts. */
export function expiresAt(route: Pick<SubscriptionRoute, "retryPolicy" | "pauses">, acceptedAt: number): number {
  let deadline = acceptedAt + route.retryPolicy.maxAgeMs;
  for (const { from, until = Number.POSITIVE_INFINITY } of route.pauses) {
    if (from < deadline && until > acceptedAt) deadline += until - Math.max(from, acceptedAt);
  }
  return deadline;
}
