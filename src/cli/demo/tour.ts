import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Entry, EntryDetail, Info, LogPage, Overview, SubscriptionOverview } from "../../api/schemas.ts";
import type { Condition } from "../../resources/fields.ts";
import { pause } from "../../runtime/retry.ts";
import { REPLAY_MANIFEST } from "./manifests.ts";
import type { ReceivedRequest } from "./sample-target.ts";
import type { Stage } from "./stage.ts";

const PATIENCE_MS = 90_000;
const STOCK_EVENTS = 8;

/** Each step makes something happen, and reports only what the target and the management API then show. */
export class Tour {
  readonly #stage: Stage;
  readonly #signal: AbortSignal;
  #step = 0;

  constructor(stage: Stage, signal: AbortSignal) {
    this.#stage = stage;
    this.#signal = signal;
  }

  async run(): Promise<void> {
    await this.#until("the resources to be Ready", async () => {
      const { sources, subscriptions } = await this.#stage
        .ask<Info>("/info")
        .catch(() => ({ sources: [], subscriptions: [] }));
      return sources.length > 0 && [...sources, ...subscriptions].every(({ status }) => isTrue(status, "Ready"));
    });
    await this.#signedDelivery();
    await this.#retry();
    await this.#breaker();
    await this.#replay(await this.#deadLetter());
  }

  async #signedDelivery(): Promise<void> {
    this.#announce("A signed delivery");
    const id = await this.#stage.publish({ type: "order.created", order: 1001, total: "49.90" });
    say(`Published; ingest answered 202 with ${id}.`);
    await this.#entry(id, "delivered");
    for (const { path, headers, body, isAuthentic } of this.#requestsOf(id)) {
      say(`The target got POST ${path} ${body}`);
      for (const name of ["webhook-id", "webhook-timestamp", "webhook-signature"]) say(`  ${name}: ${headers[name]}`);
      say(isAuthentic ? "It checked the signature: valid." : "It checked the signature: NOT valid.");
    }
  }

  async #retry(): Promise<void> {
    this.#announce("A retry that recovers");
    this.#stage.target.answer = ({ headers }) => (Number(headers["x-webhook-attempt"]) < 3 ? 503 : 200);
    const id = await this.#stage.publish({ type: "order.paid", order: 1001 });
    sayAttempts(await this.#entry(id, "delivered"));
  }

  async #breaker(): Promise<void> {
    const { target } = this.#stage;
    this.#announce("A breaker opens, and nobody else is slowed");
    target.answer = ({ path }) => (path === "/warehouse" ? 500 : 200);
    for (let item = 1; item <= STOCK_EVENTS; item++) await this.#stage.publish({ type: "stock.changed", item });
    const { backlog } = await this.#warehouse(
      "its breaker to open",
      (now) => now.breaker === "open" && now.backlog.events === STOCK_EVENTS,
    );
    const requests = target.received.filter(({ path }) => path === "/warehouse").length;
    say(
      `The warehouse is down. After ${requests} failed requests its breaker is open; ${backlog.events} events wait on disk.`,
    );
    const { timestamp, attempts } = await this.#entry(
      await this.#stage.publish({ type: "order.created", order: 1002 }),
      "delivered",
    );
    say(
      `Meanwhile an order went to billing ${Date.parse(attempts[0]?.startedAt ?? "") - Date.parse(timestamp)} ms after it came in.`,
    );
    target.answer = () => 200;
    const { entries, breaker } = await this.#warehouse(
      "it to recover",
      (now) => now.entries.delivered === STOCK_EVENTS,
    );
    say(
      `The warehouse is back: a probe got through, the breaker is ${breaker} and ${entries.delivered} events were delivered.`,
    );
  }

  async #deadLetter(): Promise<string> {
    this.#announce("A dead letter");
    this.#stage.target.answer = () => 400;
    const id = await this.#stage.publish({ type: "order.refunded", order: 1001 });
    const entry = await this.#entry(id, "deadLettered");
    sayAttempts(entry);
    say(`Dead-lettered as ${entry.reason}. Its bytes are kept in the topic hooktender.dlq.shop.`);
    return id;
  }

  async #replay(id: string): Promise<void> {
    const { target, manifestFolder } = this.#stage;
    this.#announce("A replay, once the target is mended");
    target.answer = () => 200;
    writeFileSync(join(manifestFolder, "replay.yaml"), REPLAY_MANIFEST);
    for (const line of REPLAY_MANIFEST.trimEnd().split("\n")) say(`  ${line}`);
    const { status } = await this.#until("the Replay to complete", async () =>
      (await this.#stage.ask<Info>("/info")).replays.find((replay) => isTrue(replay.status, "Complete")),
    );
    say(`${status.phase}: matched ${status.matched}, delivered ${status.delivered}, failed ${status.failed}.`);
    const again = this.#requestsOf(id).at(-1);
    say(`The target got ${again?.body} under its first id, and answered ${again?.status}.`);
  }

  #requestsOf(eventId: string): ReceivedRequest[] {
    return this.#stage.target.received.filter(({ headers }) => headers["webhook-id"] === eventId);
  }

  async #entry(eventId: string, state: Entry["state"]): Promise<EntryDetail> {
    const find = async (): Promise<Entry | undefined> =>
      (await this.#stage.ask<LogPage>(`/logs?eventId=${eventId}&state=${state}`)).items[0];
    return this.#stage.ask(`/logs/${(await this.#until(`${eventId} to be ${state}`, find)).id}`);
  }

  #warehouse(what: string, holds: (now: SubscriptionOverview) => boolean): Promise<SubscriptionOverview> {
    return this.#until(what, async () =>
      (await this.#stage.ask<Overview>("/overview")).subscriptions.find(
        (each) => each.name === "warehouse" && holds(each),
      ),
    );
  }

  async #until<Found>(what: string, check: () => Promise<Found | undefined | false>): Promise<Found> {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(50, this.#signal)) {
      this.#signal.throwIfAborted();
      const found = await check();
      if (found) return found;
    }
    throw new Error(`The demo gave up waiting for ${what}.`);
  }

  #announce(title: string): void {
    console.log(`\n${++this.#step}. ${title}`);
  }
}

function say(line: string): void {
  console.log(`   ${line}`);
}

function sayAttempts({ attempts, timestamp }: EntryDetail): void {
  for (const { number, statusCode, startedAt } of attempts) {
    say(
      `Attempt ${number}, after ${((Date.parse(startedAt) - Date.parse(timestamp)) / 1000).toFixed(1)} s: ${statusCode}`,
    );
  }
}

function isTrue(status: Record<string, unknown>, type: string): boolean {
  const conditions = (status.conditions ?? []) as Condition[];
  return conditions.some((condition) => condition.type === type && condition.status === "True");
}
