import type { ConfigPosition, EventRecord, WebhookEvent } from "../log/records/event.ts";
import type { CpuBudget } from "../matching/bounded-run.ts";
import { evaluateFilter } from "../matching/filter.ts";
import type { Payload } from "../matching/payload.ts";
import type { SourceRoute, SubscriptionRoute } from "../routes/route.ts";
import { startSpan } from "../telemetry/tracing.ts";
import { type Answer, JSON_TYPE } from "./answer.ts";
import type { EventWriter } from "./event-writer.ts";
import type { SourceCounts } from "./metrics.ts";
import type { SubscriptionIndex } from "./subscription-index.ts";
import { recipientOf, type SyncCaller, type SyncOutcome } from "./sync-calls.ts";
import { Turns } from "./turns.ts";

/** How long one event's filters run before other requests get a turn. */
const FILTER_SLICE_MS = 2;

export interface Publication {
  source: SourceRoute;
  event: WebhookEvent;
  payload: Payload;
  /** With its credentials, which `event.query` lacks. */
  query: string | undefined;
  config: ConfigPosition;
  counts: SourceCounts;
}

export interface Published {
  /** Absent when the log did not take an event that it had to. */
  answer: Answer | undefined;
  mode: "async" | "sync";
}

/** One record of an event. Sync calls have one of their own, so that async subscriptions do not wait for them. */
interface Share {
  partition: number;
  mode: "async" | "sync";
  recipients: EventRecord["recipients"];
  sync: SubscriptionRoute[];
}

interface Plan {
  /** The first holds the primary copy. */
  shares: Share[];
  matches: number;
  hasSync: boolean;
}

export interface PublisherOptions {
  index: SubscriptionIndex;
  writer: EventWriter;
  syncCaller: SyncCaller;
  budget: CpuBudget;
  topic: string;
}

/** Takes an accepted event to its subscriptions: one record for each partition, and the sync calls. */
export class Publisher {
  readonly #options: PublisherOptions;
  readonly #turns = new Turns();

  constructor(options: PublisherOptions) {
    this.#options = options;
  }

  async publish(publication: Publication): Promise<Published> {
    const plan = await this.#plan(publication);
    const { shares, hasSync } = plan;
    const mode = hasSync ? "sync" : "async";
    // Better to refuse before any target is called or any copy stored, since the publisher will send it again.
    for (const { partition, recipients, sync } of shares) {
      const needsLog = recipients.length > 0 || sync.length === 0;
      if (needsLog && this.#options.writer.isStalled(partition)) return { answer: undefined, mode };
    }
    if (hasSync) return { answer: await this.#callAndWrite(publication, plan), mode };
    const stored = await this.#write(publication, shares, shares[0]);
    return { answer: stored ? acknowledgement(publication, plan) : undefined, mode };
  }

  async #plan({ source, event, payload, query, counts }: Publication): Promise<Plan> {
    const { index, budget } = this.#options;
    const plan: Plan = { shares: [], matches: 0, hasSync: false };
    let sliceEndsAt: number | undefined;
    for (const route of index.candidates(event)) {
      let filterError: string | undefined;
      if (route.filter) {
        sliceEndsAt ??= performance.now() + FILTER_SLICE_MS;
        if (performance.now() > sliceEndsAt) {
          await this.#turns.next(route.namespaceUid);
          sliceEndsAt = undefined;
        }
        const verdict = evaluateFilter(route.filter, event, payload, { budget, spender: route });
        if (verdict === false) continue;
        if (verdict !== true) filterError = verdict.filterError;
      }
      plan.matches++;
      if (route.target.method === "preserve") event.query = query;
      if (filterError !== undefined) {
        counts.filterErrors++;
        shareOf(plan, route.partition).recipients.push({ ...recipientOf(route), filterError });
      } else if (route.mode === "sync") {
        plan.hasSync = true;
        shareOf(plan, route.partition, "sync").sync.push(route);
      } else shareOf(plan, route.partition).recipients.push(recipientOf(route));
    }
    if (plan.matches === 0) {
      counts.unmatched++;
      shareOf(plan, source.partition);
    }
    // The primary copy should be one that the answer waits for.
    if (plan.hasSync) plan.shares.sort((a, b) => b.recipients.length - a.recipients.length);
    return plan;
  }

  async #callAndWrite(publication: Publication, plan: Plan): Promise<Answer | undefined> {
    const { syncCaller, writer } = this.#options;
    const { event, payload, config } = publication;
    const body = payload.bytes;
    const [primary] = plan.shares;
    const outcomes: SyncOutcome[] = [];
    const stored = await Promise.all(
      plan.shares.map(async (share) => {
        if (share.sync.length === 0) return this.#write(publication, [share], primary);
        const ended = await Promise.all(share.sync.map((route) => syncCaller.call(route, event, body)));
        outcomes.push(...ended);
        const syncCalls = ended.map(({ call }) => call);
        for (const { call, answer } of ended) if (!answer) share.recipients.push(call.recipient);
        if (share.recipients.length > 0) return this.#write(publication, [{ ...share, syncCalls }], primary);
        const record = { event, body, config, primary: share === primary, recipients: [], syncCalls };
        writer.writeInBackground(share.partition, record);
        return true;
      }),
    );
    if (stored.includes(false)) return undefined;
    outcomes.sort((a, b) => (a.call.recipient.name < b.call.recipient.name ? -1 : 1));
    const decisive = outcomes.find(({ answer }) => answer && answer.status >= 300) ?? outcomes[0];
    return decisive?.answer ?? acknowledgement(publication, plan);
  }

  async #write(
    { event: accepted, payload, config }: Publication,
    shares: (Share & Pick<EventRecord, "syncCalls">)[],
    primary: Share | undefined,
  ): Promise<boolean> {
    const { writer, topic } = this.#options;
    const span = startSpan(`send ${topic}`, { kind: "producer", parent: accepted.trace });
    if (span.recording) {
      span.setAttributes({
        "messaging.operation.type": "send",
        "messaging.destination.name": topic,
        "messaging.destination.partition.id": shares.map(({ partition }) => partition).join(),
        "messaging.message.id": accepted.id,
        "messaging.message.body.size": payload.bytes.length,
      });
    }
    const event = span.recording ? { ...accepted, trace: span.headers } : accepted;
    const writes = shares.map(({ partition, mode, recipients, syncCalls }) => {
      const isPrimary = partition === primary?.partition && mode === primary.mode;
      return writer.write(partition, { event, body: payload.bytes, config, primary: isPrimary, recipients, syncCalls });
    });
    const stored = writes.length === 1 ? await writes[0] : !(await Promise.all(writes)).includes(false);
    if (!stored) span.fail("The event log did not take the event");
    span.end();
    return stored === true;
  }
}

function shareOf({ shares }: Plan, partition: number, mode: Share["mode"] = "async"): Share {
  let share = shares.find((each) => each.partition === partition && each.mode === mode);
  if (!share) {
    share = { partition, mode, recipients: [], sync: [] };
    shares.push(share);
  }
  return share;
}

function acknowledgement({ source: { response }, event }: Publication, { matches }: Plan): Answer {
  if (!response) {
    const body = `{"id":"${event.id}","requestId":"${event.requestId}","subscriptions":${matches}}`;
    return { status: 202, headers: { "content-type": JSON_TYPE }, body };
  }
  const { status, body = "", contentType = body ? "text/plain; charset=utf-8" : undefined } = response;
  return { status, headers: contentType ? { "content-type": contentType } : {}, body };
}
