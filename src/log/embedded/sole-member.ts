import { messageOf } from "../../runtime/errors.ts";
import type { Logger } from "../../telemetry/logger.ts";
import type { Commit, GroupOptions, Membership } from "../port.ts";
import type { CommitKey, RecordStore } from "./record-store.ts";

/** The one member of an embedded group. It owns every partition, and its lease is the lock on the file. */
export class SoleMember implements Membership {
  readonly #options: GroupOptions;
  readonly #store: RecordStore;
  readonly #logger: Logger;
  readonly #owned = new Set<number>();
  #joined = false;
  #ended = false;
  #leaving: Promise<void> | undefined;

  constructor(options: GroupOptions, store: RecordStore, logger: Logger) {
    this.#options = options;
    this.#store = store;
    this.#logger = logger;
  }

  get ended(): boolean {
    return this.#ended;
  }

  claimPartitions(): void {
    if (this.#leaving || this.#ended) return;
    const count = this.#store.partitionCount(this.#options.topic);
    for (let partition = this.#owned.size; partition < count && !this.#leaving; partition++) {
      this.#joined = true;
      this.#owned.add(partition);
      this.#options.onAssigned(partition);
    }
  }

  holdsLease(): boolean {
    return this.#joined && !this.#ended;
  }

  async committed(partition: number): Promise<Commit | undefined> {
    return this.#store.committed(this.#key(partition));
  }

  async commit(partition: number, commit: Commit): Promise<void> {
    if (!this.#owned.has(partition)) throw new Error(`This member does not own partition ${partition}.`);
    this.#store.commit(this.#key(partition), commit);
  }

  leave(): Promise<void> {
    this.#leaving ??= Promise.all([...this.#owned].map((partition) => this.#revoke(partition, "handover"))).then(() => {
      this.#ended = true;
    });
    return this.#leaving;
  }

  /** For a log that closes under its member. */
  abandon(): void {
    this.#ended = true;
    const lost = [...this.#owned];
    this.#owned.clear();
    for (const partition of lost) void this.#revoke(partition, "lost");
  }

  async #revoke(partition: number, how: "handover" | "lost"): Promise<void> {
    try {
      await this.#options.onRevoked(partition, how);
    } catch (error) {
      this.#logger.error({ partition, error: messageOf(error) }, "Releasing a partition failed");
    }
    this.#owned.delete(partition);
  }

  #key(partition: number): CommitKey {
    return { group: this.#options.group, topic: this.#options.topic, partition };
  }
}
