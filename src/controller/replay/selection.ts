import { RECOVERABLE_STATUSES, recoverRefused } from "../../inbound/recover.ts";
import type { StoredRecord } from "../../log/port.ts";
import { decodeDeadLetter } from "../../log/records/dead-letter.ts";
import { decodeEvent, type WebhookEvent } from "../../log/records/event.ts";
import { listensTo, matchesType, matchSubscription } from "../../matching/match.ts";
import type { Original } from "../../replay/rules.ts";
import type { Routes, SubscriptionRoute } from "../../routes/route.ts";
import { decoded } from "./patient-log.ts";
import { isInRange, type Plan } from "./plan.ts";

export interface Selector {
  plan: Plan;
  route: SubscriptionRoute;
  routes: Pick<Routes, "source">;
  /** The last status of the event's own delivery to this subscription. */
  statusOf(eventId: string): number | undefined;
}

export interface Selected extends Original {
  statusCode?: number;
  /** Why it was dead-lettered or refused. */
  reason?: string;
  /** The UID that a dead letter was addressed to, which may be that of an earlier subscription of this name. */
  addressee?: string;
  /** Why it cannot be sent, though it counts as matched. */
  problem?: string;
}

/** A refused request that is not recovered. With `brokenSource` it cannot be judged until that source is mended. */
export interface StillRefused {
  stillRefused: true;
  brokenSource?: string;
}

/** What a record of the scanned topic is to this Replay; undefined when it is none of its business. */
export function select(
  selector: Selector,
  record: StoredRecord,
  partition: number,
): Selected | StillRefused | undefined {
  const { from, signature } = selector.plan.spec;
  const found = { deadLetters: fromDeadLetters, history: fromHistory, refused: fromRefused }[from](
    selector,
    record,
    partition,
  );
  if (found && "event" in found && signature === "preserve" && !found.event.signatureHeaders?.length)
    found.problem ??= "The event came without a signature, so there is none to preserve. Use signature: regenerate.";
  return found;
}

function fromDeadLetters({ plan, route }: Selector, record: StoredRecord): Selected | undefined {
  const letter = decoded(decodeDeadLetter, record);
  if (letter?.recipient.name !== route.name || letter.recipient.namespaceUid !== route.namespaceUid) return undefined;
  const { event, body, origin, reason, lastStatus: statusCode, recipient } = letter;
  if (!isWanted(plan, event) || !isInRange(plan.spec.statusCode, statusCode)) return undefined;
  const selected = { event, body, origin, deadLettered: true, statusCode, reason, addressee: recipient.uid };
  // Whether the subscription wants such an event was never decided.
  return reason === "FilterError" ? ifMatching(route, selected) : selected;
}

function fromHistory(selector: Selector, record: StoredRecord, partition: number): Selected | undefined {
  const { plan, route } = selector;
  const stored = decoded(decodeEvent, record);
  if (!stored?.primary || !listensTo(route, stored.event) || !isWanted(plan, stored.event)) return undefined;
  const { event, body } = stored;
  if (!isOfPresentNamespace(selector, event)) return undefined;
  const statusCode = plan.spec.statusCode && selector.statusOf(event.id);
  if (!isInRange(plan.spec.statusCode, statusCode)) return undefined;
  return ifMatching(route, {
    event,
    body,
    origin: { partition, offset: record.offset },
    deadLettered: false,
    statusCode,
  });
}

function fromRefused(selector: Selector, record: StoredRecord, partition: number): Selected | StillRefused | undefined {
  const { plan, route, routes } = selector;
  const stored = decoded(decodeEvent, record);
  if (!stored?.refusal || !listensTo(route, stored.event) || !isInTime(plan, stored.event)) return undefined;
  const { statusCode, reason } = stored.refusal;
  if (!RECOVERABLE_STATUSES.has(statusCode) || !isInRange(plan.spec.statusCode, statusCode)) return undefined;
  if (!isOfPresentNamespace(selector, stored.event)) return undefined;
  const source = routes.source(stored.event.namespace, stored.event.source);
  if (source?.broken !== undefined) return { stillRefused: true, brokenSource: `${source.namespace}/${source.name}` };
  const recovered = source && recoverRefused(source, stored);
  if (!recovered) return isWanted(plan, stored.event) ? { stillRefused: true } : undefined;
  if (!isWanted(plan, recovered.event)) return undefined;
  const origin = { partition, offset: record.offset };
  return ifMatching(route, { ...recovered, origin, deadLettered: false, statusCode, reason });
}

/** A shared source's namespace may have been made anew, and its predecessor shared nothing with anyone. */
function isOfPresentNamespace({ route, routes }: Selector, event: WebhookEvent): boolean {
  const owner = event.namespace === route.namespace ? route : routes.source(event.namespace, event.source);
  return owner?.namespaceUid === event.namespaceUid;
}

function ifMatching(route: SubscriptionRoute, selected: Selected): Selected | undefined {
  const verdict = matchSubscription(route, selected.event, selected.body);
  if (verdict === false) return undefined;
  return verdict === true ? selected : { ...selected, problem: verdict.filterError };
}

function isInTime({ sinceMs, untilMs }: Plan, { receivedAt }: WebhookEvent): boolean {
  return receivedAt >= sinceMs && receivedAt <= untilMs;
}

function isWanted(plan: Plan, event: WebhookEvent): boolean {
  return (
    isInTime(plan, event) &&
    (plan.eventIds?.has(event.id) ?? true) &&
    (plan.spec.eventTypes?.some((pattern) => matchesType(pattern, event.type)) ?? true)
  );
}
