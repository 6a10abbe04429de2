import type { Wait, WaitReason } from "../../log/records/attempts.ts";
import type { DeadLetterReason } from "../../log/records/dead-letter.ts";
import { acceptedAt, subscriptionUidOf } from "../../log/records/pending.ts";
import type { BreakerState } from "../../log/records/report.ts";
import type { SubscriptionRoute } from "../../routes/route.ts";
import { Backlog } from "./backlog.ts";
import type { Holding } from "./capacity.ts";
import { FastQueue } from "./fast-queue.ts";
import type { LaneContext } from "./lane-context.ts";
import { Outcomes } from "./outcomes.ts";
import { afterAttempt, expiresAt } from "./retry-policy.ts";
import { type Task, weightOf } from "./task.ts";
import { Throttle } from "./throttle.ts";

/** How long a delivery, sent or not, holds back the offset before it is parked. */
export const PARK_AFTER_MS = 1000;
/** When it is the CPU that deliveries wait for, parking them would only add to its work. */
const PARK_AFTER_MS_SHORT_OF_CPU = 5000;
const RECHECK_MS = 100;
const LONGEST_SLEEP_MS = 3_600_000;
const MAX_ENDINGS_AT_ONCE = 64;
const SHORT_BACKLOG = 2000;
/** These tend to pass within moments, so they are waited out in memory. */
const BRIEF_WAITS: ReadonlySet<WaitReason> = new Set(["Concurrency", "RateLimit"]);

/**
 * Decides what one subscription sends, and when. A delivery starts in the fast queue. If it must wait it moves to the
 * backlog, which is served first. Every change ends in `advance`, which starts what can start and sets the one timer.
 */
export class Lane {
  readonly subscriptionUid: string;
  readonly #name: string;
  readonly #context: LaneContext;
  readonly #queue = new FastQueue();
  readonly #backlog: Backlog;
  readonly #outcomes: Outcomes;
  readonly #throttle: Throttle;
  readonly #holding: Holding = { tasks: 0, bytes: 0 };
  #route: SubscriptionRoute | undefined;
  #endings = 0;
  /** Its latest attempt, or any during a handover, took long enough to be parked. */
  #slow = false;
  #phase: "open" | "windingDown" | "closed" = "open";
  #advanceQueued = false;
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Number.POSITIVE_INFINITY;

  constructor(name: string, context: LaneContext) {
    this.#name = name;
    this.#context = context;
    this.subscriptionUid = subscriptionUidOf(name);
    this.#backlog = new Backlog(name, context.store, context.writePending);
    this.#outcomes = new Outcomes({
      context,
      queue: this.#queue,
      backlog: this.#backlog,
      // While the backlog is being read, it includes deliveries whose tombstones are yet to come.
      maxBacklogBytes: () => (context.isRecovered() && this.#route?.maxBacklogBytes) || Number.POSITIVE_INFINITY,
      onParked: () => this.advanceSoon(),
    });
    this.#throttle = new Throttle({
      createBreaker: context.createBreaker,
      nameSuffix: this.isReplayLane ? "~replay" : "",
      onBreakerChange: (state) => {
        if (!this.isReplayLane) context.onBreakerChange(this.subscriptionUid, state);
        this.advanceSoon();
      },
    });
    this.refresh();
  }

  get isReplayLane(): boolean {
    return this.#name !== this.subscriptionUid;
  }

  get route(): SubscriptionRoute | undefined {
    return this.#route;
  }

  get breakerState(): BreakerState {
    return this.#throttle.breakerState;
  }

  /** Something is in memory that a stop would have to send again or leave unrecorded. */
  get isBusy(): boolean {
    return this.#queue.size > 0 || this.#holding.tasks > 0 || this.#backlog.writing;
  }

  get isEmpty(): boolean {
    return !this.isBusy && this.#backlog.events === 0;
  }

  get awaitsTarget(): boolean {
    return this.#throttle.inFlight > 0;
  }

  get awaitsSlowTarget(): boolean {
    return this.#slow && this.awaitsTarget;
  }

  offer(task: Task): void {
    const key = task.orderingKey;
    // Even one that is parked at once, so that it goes behind any of its key that are in memory.
    this.#queue.add(task);
    if (task.state.verdict) this.#outcomes.park(task, undefined);
    else if (key !== undefined && this.#context.inheritsKeys(this.subscriptionUid)) {
      this.#outcomes.park(task, { reason: "Recovering" });
    } else if (key !== undefined && this.#backlog.holdsKey(key)) this.#outcomes.park(task, { reason: "OrderingKey" });
    this.advanceSoon();
  }

  /** Takes up the present route, and what the store now holds. */
  refresh(): void {
    const { routes, store } = this.#context;
    const route = routes.subscription(this.subscriptionUid);
    if (route && this.#route) this.#throttle.reroute(this.#route, route);
    this.#route = route;
    if (route && this.#backlog.events > 0) {
      if (route.retryNowAt) store.makeDue(this.#name, route.retryNowAt);
      if (route.ordering === "none") store.releaseKeys(this.#name);
    }
    this.#backlog.forgetHints();
    this.advanceSoon();
  }

  /**
   * Before a handover: go on while the target answers promptly, but start nothing that would delay it.
   * After `close`, a target that has still not answered counts as slow.
   */
  windDown(): void {
    if (this.#phase === "closed" && this.awaitsTarget) this.#slow = true;
    this.#phase = "windingDown";
    this.advanceSoon();
  }

  /** Starts nothing more, and parks what waits. */
  close(): void {
    this.#phase = "closed";
    this.advanceSoon();
  }

  dispose(): void {
    clearTimeout(this.#timer);
    this.#throttle.dispose();
  }

  /** After this round of the event loop: reading all answers and then sending all requests is cheaper than alternating. */
  advanceSoon(): void {
    if (this.#advanceQueued) return;
    this.#advanceQueued = true;
    setImmediate(() => {
      this.#advanceQueued = false;
      try {
        if (!this.#context.signal.aborted) this.#advance(Date.now());
      } catch (error) {
        this.#context.fail(error);
      }
    });
  }

  #advance(now: number): void {
    const canSend = this.#context.canSend();
    const servesBacklog = canSend && this.#phase !== "closed" && this.#context.isRecovered();
    if (servesBacklog) this.#endOverdue(now);
    const wait = canSend ? this.#startAttempts(now, servesBacklog) : undefined;
    const behindBacklog = wait !== undefined && servesBacklog && this.#queue.startable > 0 && this.#hasLongBacklog(now);
    const mustWait = wait !== undefined && (behindBacklog || !BRIEF_WAITS.has(wait.reason));
    this.#parkLingering(now, wait, mustWait || this.#context.isMemoryTight());
    this.#wakeAt(now, canSend ? this.#nextDeadline(now, wait, servesBacklog) : now + RECHECK_MS);
  }

  /** A short one is waited out in memory. Parking all that comes behind it would keep a busy lane on the slow path. */
  #hasLongBacklog(now: number): boolean {
    return (this.#slow || this.#backlog.events > SHORT_BACKLOG) && this.#backlog.hasDue(now);
  }

  /** Returns what stands in the way of starting more. */
  #startAttempts(now: number, servesBacklog: boolean): Wait | undefined {
    const route = this.#route;
    if (!route) return { reason: "ConfigBehind" };
    if (route.broken !== undefined) return { reason: "BrokenSpec" };
    if (route.suspended) return { reason: "Suspended" };
    if (this.#phase === "closed" || (this.#phase === "windingDown" && this.#slow)) return { reason: "Recovering" };
    for (;;) {
      const obstacle = this.#throttle.obstacle(route, now);
      if (obstacle) return obstacle;
      if (!this.#context.capacity.admits(this.#holding)) return { reason: "Concurrency" };
      const task = (servesBacklog ? this.#backlog.takeDue(now) : undefined) ?? this.#queue.start();
      if (!task) return undefined;
      if (expiresAt(route, acceptedAt(task)) <= now) this.#endUnsent(task, "Expired");
      else this.#run(task, () => this.#attempt(task, route, now));
    }
  }

  async #attempt(task: Task, route: SubscriptionRoute, now: number): Promise<void> {
    const { event, body, replay } = task;
    const request = { route, event, body, replay, attempt: task.state.attempts + 1 };
    const result = await this.#throttle.run(route, now, () => this.#context.sender.send(request));
    if (this.#context.signal.aborted) return;
    this.#slow = result.report.durationMs >= PARK_AFTER_MS || (this.#slow && this.#phase !== "open");
    const { state, wait } = afterAttempt({
      policy: (this.#route ?? route).retryPolicy,
      result,
      now: Date.now(),
      random: Math.random(),
      maxRetries: replay?.maxRetries,
    });
    task.state = state;
    // The target has room again at once, even if recording the outcome takes a round trip to Kafka.
    if (task.storedState || state.verdict !== "Delivered" || replay) this.advanceSoon();
    if (state.verdict) await this.#outcomes.end(task, result.report);
    else await this.#outcomes.postpone(task, wait, result.report);
  }

  /** Dead-letters parked deliveries that need no target: those with a verdict, too old, or without a subscription. */
  #endOverdue(now: number): void {
    const route = this.#route;
    const isOver = (task: Task): boolean =>
      route
        ? expiresAt(route, acceptedAt(task)) <= now
        : this.#context.routes.isDeleted(task.recipient.uid, task.config);
    while (this.#mayEndMore() && now >= this.#outcomes.endingsResumeAt && this.#backlog.events > 0) {
      const mayBeOver = !route || expiresAt(route, this.#backlog.oldestAcceptedAt) <= now;
      const task =
        this.#backlog.takeWithVerdict(now) ?? (mayBeOver ? this.#backlog.takeOldest(now, isOver) : undefined);
      if (!task) return;
      this.#endUnsent(task, route ? "Expired" : "SubscriptionDeleted");
    }
  }

  #mayEndMore(): boolean {
    return this.#endings < MAX_ENDINGS_AT_ONCE && this.#context.capacity.admits(this.#holding);
  }

  #endUnsent(task: Task, verdict: DeadLetterReason): void {
    if (!task.state.verdict) task.state = { ...task.state, verdict };
    this.#endings++;
    this.#run(task, () => this.#outcomes.end(task).finally(() => this.#endings--));
  }

  #run(task: Task, work: () => Promise<void>): void {
    task.running = true;
    this.#context.capacity.take(this.#holding, weightOf(task));
    work().then(() => {
      this.#context.capacity.giveBack(this.#holding, weightOf(task));
      this.advanceSoon();
    }, this.#context.fail);
  }

  #parkLingering(now: number, wait: Wait | undefined, allWaiting: boolean): void {
    const lingeringSince = now - this.#patienceMs(now);
    for (const task of this.#queue.readBy(allWaiting ? Number.POSITIVE_INFINITY : lingeringSince)) {
      const lingers = task.readAt <= lingeringSince;
      if (lingers && task.running) this.#slow = true;
      if (lingers || !task.running) this.#outcomes.park(task, wait ?? { reason: "Recovering" });
    }
  }

  #patienceMs(now: number): number {
    return this.#context.isShortOfCpu(now) ? PARK_AFTER_MS_SHORT_OF_CPU : PARK_AFTER_MS;
  }

  /** When something must be done even if nothing else happens. An attempt's end and the breaker call in themselves. */
  #nextDeadline(now: number, wait: Wait | undefined, servesBacklog: boolean): number {
    let deadline = (this.#queue.oldest()?.readAt ?? Number.POSITIVE_INFINITY) + this.#patienceMs(now);
    if (wait?.reason === "RateLimit") deadline = Math.min(deadline, wait.until ?? 0);
    if (!servesBacklog || this.#backlog.events === 0) return deadline;
    if (!wait) deadline = Math.min(deadline, this.#backlog.nextDueAt);
    if (!this.#mayEndMore()) return deadline;
    const { endingsResumeAt } = this.#outcomes;
    const expiry = this.#route ? expiresAt(this.#route, this.#backlog.oldestAcceptedAt) : Number.POSITIVE_INFINITY;
    const retriesEndings = this.#backlog.mayHoldVerdicts || (!this.#route && endingsResumeAt > now);
    return Math.min(deadline, Math.max(endingsResumeAt, retriesEndings ? 0 : expiry));
  }

  #wakeAt(now: number, time: number): void {
    if (time >= this.#timerAt || this.isEmpty) return;
    clearTimeout(this.#timer);
    this.#timerAt = Math.min(time, now + LONGEST_SLEEP_MS);
    this.#timer = setTimeout(
      () => {
        this.#timerAt = Number.POSITIVE_INFINITY;
        this.advanceSoon();
      },
      Math.max(1, this.#timerAt - now),
    );
  }
}
