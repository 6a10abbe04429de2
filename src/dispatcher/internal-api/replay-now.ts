import { randomUUID } from "node:crypto";
import type { LoggedEntry } from "../../api/entry.ts";
import { ApiError } from "../../api/error.ts";
import type { InternalRequest, ReplayReceipt } from "../../api/internal.ts";
import { EVENT_GONE, storedEventOf } from "../../api/stored-event.ts";
import { describeFailure, isSuccess, type Sender } from "../../delivery/port.ts";
import { type Log, RecordTooLargeError } from "../../log/port.ts";
import { type AttemptReport, encodeAttempts, entryUpdate } from "../../log/records/attempts.ts";
import { type EventRecord, encodeEvent } from "../../log/records/event.ts";
import { encodeReplayOutcome, replayOutcome } from "../../log/records/replay-outcome.ts";
import type { Topics } from "../../log/topics.ts";
import { type PreparedReplay, prepareReplay, type ReplayProblem, replayProblem } from "../../replay/rules.ts";
import { freshTrace } from "../../replay/trace.ts";
import type { Routes, SubscriptionRoute } from "../../routes/route.ts";
import { messageOf } from "../../runtime/errors.ts";
import { persist } from "../../runtime/retry.ts";
import type { Logger } from "../../telemetry/logger.ts";
import type { History } from "../history/history.ts";

export interface ReplayContext {
  history: History;
  log: Log;
  topics: Topics;
  routes: Routes;
  sender: Sender;
  logger: Logger;
}

const MIN_TIMEOUT_MS = 15_000;
/** The management API's caller is waiting. */
const MAX_TIMEOUT_MS = 60_000;
const RECORD_WITHIN_MS = 10_000;
const INDEX_WAIT_MS = 2000;

/** One attempt, outside the subscription's lane: a person is asking, so no breaker or limit holds it back. */
export async function replayNow(
  context: ReplayContext,
  entry: LoggedEntry,
  request: InternalRequest<"replay">,
): Promise<ReplayReceipt> {
  const { log, topics, routes, sender, logger } = context;
  const route = usableRoute(routes, entry);
  const problem = replayProblem(route, request);
  if (problem) throw refusal(problem);
  const stored = await storedEventOf(entry, log, topics);
  if (!stored) throw new ApiError(410, `${EVENT_GONE} A dead letter is kept for longer: create a Replay.`);
  const prepared = prepare(route, entry, stored, request);

  // Stored before it is sent, so that no request is ever made without a record of who asked for it.
  const record = encodeEvent({ ...prepared, config: routes.position ?? stored.config, primary: false, recipients: [] });
  const offset = await log.append(topics.events, entry.partition, record).catch((error) => {
    const tooLarge = error instanceof RecordTooLargeError;
    throw new ApiError(tooLarge ? 413 : 503, `Nothing was sent: the replay could not be stored. ${messageOf(error)}`);
  });
  const { namespace, name: subscription } = route;
  const { requestedBy } = request;
  logger.info({ namespace, subscription, eventId: entry.eventId, requestedBy }, "Replaying an entry on request");

  const { report: attempt } = await sender.send({ ...prepared, route, attempt: 1 });
  const recorded = await recordOutcome(context, { ...prepared, route, partition: entry.partition, offset, attempt });
  const settled = recorded && isSuccess(attempt) && prepared.replay.settles;
  return { offset, eventId: prepared.event.id, attempt, settled, recorded };
}

function usableRoute(routes: Routes, entry: LoggedEntry): SubscriptionRoute {
  if (entry.subscriptionUid === undefined) {
    const from = entry.state === "refused" ? "refused" : "history";
    throw new ApiError(409, `This entry has no subscription. Create a Replay that names one, with from: ${from}.`);
  }
  const waitingFor = routes.waitingFor();
  if (waitingFor) throw new ApiError(503, `The dispatcher is waiting for ${waitingFor}.`);
  const route = routes.subscription(entry.subscriptionUid);
  const subject = `The subscription ${entry.subscription}`;
  if (!route) throw new ApiError(409, `${subject} was deleted. To send the event to another, create a Replay.`);
  if (route.broken) throw new ApiError(409, `${subject} cannot be used until this is mended: ${route.broken}`);
  if (route.suspended) throw new ApiError(409, `${subject} is suspended. Set spec.suspend to false first.`);
  return route;
}

function prepare(
  route: SubscriptionRoute,
  entry: LoggedEntry,
  { event, body, replay: earlier }: EventRecord,
  request: InternalRequest<"replay">,
): PreparedReplay {
  const timeoutMs = Math.min(MAX_TIMEOUT_MS, Math.max(MIN_TIMEOUT_MS, route.timeoutMs));
  const terms = { ...request, uid: randomUUID(), maxRetries: 0, timeoutMs };
  // Sending a replay again repeats its edits, and is one more replay of the same original.
  const origin = earlier?.origin ?? { partition: entry.partition, offset: entry.offset };
  const deadLettered = earlier ? earlier.settles : entry.state === "deadLettered";
  const moment = { now: Date.now(), trace: freshTrace(event, terms) };
  const prepared = prepareReplay(route, terms, { event, body, origin, deadLettered }, moment);
  if ("problem" in prepared) throw refusal(prepared.problem);
  prepared.replay.headers ??= earlier?.headers;
  prepared.replay.query ??= earlier?.query;
  return prepared;
}

function refusal({ reason, message }: ReplayProblem): ApiError {
  return new ApiError(reason.endsWith("NotAllowed") ? 403 : 400, message);
}

async function recordOutcome(
  { log, topics, history, logger }: ReplayContext,
  sent: PreparedReplay & { route: SubscriptionRoute; partition: number; offset: number; attempt: AttemptReport },
): Promise<boolean> {
  const { route, partition, attempt, replay } = sent;
  const delivered = isSuccess(attempt);
  const outcome = encodeReplayOutcome(
    replayOutcome(replay, route.uid, { delivered, problem: describeFailure(attempt) }),
  );
  const update = entryUpdate(
    { ...sent, recipient: route },
    { state: delivered ? "delivered" : "failed", attemptCount: 1, statusCode: attempt.statusCode, attempt },
  );
  const deadline = AbortSignal.timeout(RECORD_WITHIN_MS);
  const warn = (error: unknown): void => logger.warn({ error: messageOf(error) }, "Could not record a replay");
  try {
    await persist(() => log.append(topics.replays, 0, outcome), deadline, warn);
    const offset = await persist(
      () => log.append(topics.attempts, partition, encodeAttempts([update])),
      deadline,
      warn,
    );
    await history.indexed(partition, offset, INDEX_WAIT_MS);
    return true;
  } catch {
    return false;
  }
}
