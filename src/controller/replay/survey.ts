import type { StoredRecord } from "../../log/port.ts";
import { decodeAttempts } from "../../log/records/attempts.ts";
import { decodeReplayOutcome } from "../../log/records/replay-outcome.ts";
import { prepareReplay } from "../../replay/rules.ts";
import type { ReplayStatus } from "../../resources/replay.ts";
import type { SubscriptionRoute } from "../../routes/route.ts";
import { spansOf, storedTopic } from "./checkpoint.ts";
import type { Obstacle } from "./clearance.ts";
import { decoded } from "./patient-log.ts";
import type { RunContext } from "./run-context.ts";
import { type Selected, type Selector, select } from "./selection.ts";

const SAMPLE_SIZE = 20;
const MAX_SAMPLE_CHARACTERS = 200;

export interface Survey {
  /** Of a dry run: the first matches, and those that could not be sent. */
  sample: NonNullable<ReplayStatus["sample"]>;
  unsendable: number;
  problem?: string;
  /** Refused requests that their source would refuse again. */
  stillRefused: number;
}

export function selectorFor({ plan, routes, ledger }: RunContext, route: SubscriptionRoute): Selector {
  return { plan, route, routes, statusOf: (eventId) => ledger.statusOf(eventId) };
}

/** Enters every event that the Replay matches in the ledger. The same checkpoint gives the same events again. */
export async function survey(context: RunContext): Promise<Survey> {
  const { plan, checkpoint, ledger, log, topics, routes } = context;
  const result: Survey = { sample: [], unsendable: 0, stillRefused: 0 };
  let selector = selectorFor(context, await context.cleared());
  const refresh = async (more?: () => Obstacle | undefined): Promise<void> => {
    selector = selectorFor(context, await context.cleared(more));
  };
  if (plan.spec.from === "deadLetters") await readMarks(context);
  await readStatuses(context, selector.route);

  const consider = (record: StoredRecord, partition: number): Promise<void> | undefined => {
    const found = select(selector, record, partition);
    if (!found) return undefined;
    if ("event" in found) {
      const { origin, event, addressee } = found;
      const wasSettled =
        addressee !== undefined && [addressee, selector.route.uid].some((uid) => ledger.hasMark(origin, uid));
      const match = { origin, eventId: event.id, receivedAt: event.receivedAt, storedAt: record.offset, addressee };
      if (ledger.add(match, wasSettled) && plan.spec.dryRun) rehearse(result, selector, found);
    } else if (found.brokenSource) {
      const [namespace = "", name = ""] = found.brokenSource.split("/");
      const message = `WebhookSource ${found.brokenSource} is not Ready, so its refused requests cannot be checked; mend it`;
      const obstacle: Obstacle = { reason: "SourceBroken", needs: "mending", message };
      const whileBroken = (): Obstacle | undefined =>
        routes.source(namespace, name)?.broken === undefined ? undefined : obstacle;
      return refresh(whileBroken).then(() => consider(record, partition));
    } else result.stillRefused++;
    return undefined;
  };
  for (const span of spansOf(storedTopic(topics, plan), checkpoint.stored))
    await log.visit(span, (record) => consider(record, span.partition), refresh);
  return result;
}

async function readMarks({ checkpoint, ledger, log, topics, cleared }: RunContext): Promise<void> {
  const note = (record: StoredRecord): void => {
    const outcome = decoded(decodeReplayOutcome, record);
    if (outcome?.settled) ledger.addMark(outcome.origin, outcome.subscriptionUid);
  };
  await log.visit({ topic: topics.replays, partition: 0, from: 0, to: checkpoint.outcomesFrom }, note, cleared);
}

async function readStatuses(context: RunContext, { name, namespaceUid }: SubscriptionRoute): Promise<void> {
  const { checkpoint, ledger, log, topics, cleared } = context;
  const note = (record: StoredRecord): void => {
    for (const update of decoded(decodeAttempts, record) ?? []) {
      if (update.subscription === name && update.namespaceUid === namespaceUid && !update.replay)
        ledger.noteStatus(update.eventId, update.statusCode);
    }
  };
  for (const span of spansOf(topics.attempts, checkpoint.attempts)) await log.visit(span, note, cleared);
}

function rehearse(result: Survey, { plan, route, routes }: Selector, selected: Selected): void {
  const { event, statusCode, reason } = selected;
  const prepared = prepareReplay(route, plan.terms, selected, { now: event.receivedAt, trace: event.trace });
  const problem = selected.problem ?? ("problem" in prepared ? prepared.problem.message : undefined);
  if (problem) result.unsendable++;
  result.problem ??= problem;
  if (result.sample.length === SAMPLE_SIZE) return;
  const cut = (text: string | undefined): string | undefined =>
    text && Buffer.from(text.slice(0, MAX_SAMPLE_CHARACTERS)).toString();
  const receivedAt = new Date(event.receivedAt).toISOString();
  const source = routes.source(event.namespace, event.source);
  const mayBeRedacted = source?.eventType && "field" in source.eventType && source.redactFields.length > 0;
  const eventType = mayBeRedacted ? undefined : cut(event.type);
  result.sample.push({ eventId: event.id, eventType, receivedAt, statusCode, reason: cut(reason) });
}
