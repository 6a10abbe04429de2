import { laneOf } from "../../log/records/pending.ts";
import type { BreakerState } from "../../log/records/report.ts";
import type { RouteChange } from "../../routes/route.ts";
import { Lane } from "./lane.ts";
import type { LaneContext } from "./lane-context.ts";
import type { Task } from "./task.ts";

export interface BacklogSummary {
  subscriptionUid: string;
  events: number;
  bytes: number;
  oldestAt?: number;
  breaker: BreakerState;
}

/** The lanes of one partition, made when first needed. */
export class Lanes {
  readonly #context: LaneContext;
  readonly #byName = new Map<string, Lane>();

  constructor(context: LaneContext) {
    this.#context = context;
  }

  all(): Lane[] {
    return [...this.#byName.values()];
  }

  offer(task: Task): void {
    this.#lane(laneOf(task)).offer(task);
  }

  /** Starts on what earlier owners parked. */
  adoptStored(): void {
    for (const lane of this.#byName.values()) lane.refresh();
    for (const name of this.#context.store.lanes()) this.#lane(name);
  }

  reroute(changes: RouteChange[]): void {
    const changed = new Set(changes.map(({ before, after }) => (after ?? before)?.uid));
    for (const lane of this.#byName.values()) {
      // A lane without a route waits for the config position, which any change moves.
      if (!lane.route || changed.has(lane.subscriptionUid)) lane.refresh();
    }
  }

  dropUnused(): void {
    for (const [name, lane] of this.#byName) {
      if ((lane.route && !lane.isReplayLane) || !lane.isEmpty) continue;
      lane.dispose();
      this.#byName.delete(name);
    }
  }

  /** The subscriptions whose parked deliveries a new owner must read before it can keep their order. */
  orderedWithBacklog(): string[] {
    return this.#context.store.lanes().filter((name) => this.#context.routes.subscription(name)?.ordering !== "none");
  }

  summaries(): BacklogSummary[] {
    const { store } = this.#context;
    return [...this.#byName]
      .filter(([, lane]) => !lane.isReplayLane)
      .map(([name, lane]) => {
        const size = store.sizeOf(name);
        const [oldest] = size.events > 0 ? store.byAge(name) : [];
        return { subscriptionUid: name, ...size, oldestAt: oldest?.time, breaker: lane.breakerState };
      });
  }

  #lane(name: string): Lane {
    let lane = this.#byName.get(name);
    if (!lane) {
      lane = new Lane(name, this.#context);
      this.#byName.set(name, lane);
    }
    return lane;
  }
}
