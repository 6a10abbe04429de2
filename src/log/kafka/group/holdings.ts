import { messageOf } from "../../../runtime/errors.ts";
import type { Logger } from "../../../telemetry/logger.ts";
import type { GroupOptions } from "../../port.ts";

/** One unbroken spell of owning a partition. */
export interface Tenure {
  handingOver: boolean;
  /** Commits follow one another, so that a retried one cannot overwrite a later one. */
  lastCommit: Promise<unknown>;
}

/** The partitions that a member holds, and the callbacks that tell its user of them. */
export class Holdings {
  readonly #options: GroupOptions;
  readonly #logger: Logger;
  readonly #onReleased: () => void;
  readonly #tenures = new Map<number, Tenure>();
  /** Lost, with the user still clearing up. Such a partition is not assigned again until that is done. */
  readonly #losing = new Set<number>();
  readonly #deferred = new Set<number>();

  constructor(options: GroupOptions, logger: Logger, onReleased: () => void) {
    this.#options = options;
    this.#logger = logger;
    this.#onReleased = onReleased;
  }

  get held(): number[] {
    return [...this.#tenures.keys()];
  }

  tenure(partition: number): Tenure | undefined {
    return this.#tenures.get(partition);
  }

  /** Takes what is new in `assigned`, and starts to hand over what is not in it. */
  adopt(assigned: number[]): void {
    this.#deferred.clear();
    for (const [partition, tenure] of this.#tenures) {
      if (!assigned.includes(partition) && !tenure.handingOver) void this.#handOver(partition, tenure);
    }
    for (const partition of assigned) {
      if (this.#losing.has(partition)) this.#deferred.add(partition);
      else if (!this.#tenures.has(partition)) this.#take(partition);
    }
  }

  loseAll(): void {
    const lost = this.held;
    this.#tenures.clear();
    for (const partition of lost) void this.#lose(partition);
  }

  #take(partition: number): void {
    this.#tenures.set(partition, { handingOver: false, lastCommit: Promise.resolve() });
    try {
      this.#options.onAssigned(partition);
    } catch (error) {
      this.#logger.error({ partition, error: messageOf(error) }, "Taking a partition failed");
    }
  }

  async #handOver(partition: number, tenure: Tenure): Promise<void> {
    tenure.handingOver = true;
    await this.#revoke(partition, "handover");
    if (this.#tenures.get(partition) !== tenure) return;
    this.#tenures.delete(partition);
    this.#onReleased();
  }

  async #lose(partition: number): Promise<void> {
    this.#losing.add(partition);
    await this.#revoke(partition, "lost");
    this.#losing.delete(partition);
    if (this.#deferred.delete(partition)) this.#onReleased();
  }

  async #revoke(partition: number, how: "handover" | "lost"): Promise<void> {
    try {
      await this.#options.onRevoked(partition, how);
    } catch (error) {
      this.#logger.error({ partition, error: messageOf(error) }, "Releasing a partition failed");
    }
  }
}
