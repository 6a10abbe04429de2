import { LRUCache } from "lru-cache";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";
import { shortened } from "./conditions.ts";
import type { Resource, ResourceEvent, Resources } from "./port.ts";

const BURST = 25;
const REFILL_MS = 300_000;
const MAX_QUEUED = 1000;

/** Writes Events in the background, one at a time: for each resource a burst of 25, then one in five minutes. */
export class EventRecorder {
  readonly #resources: Pick<Resources, "recordEvent">;
  readonly #logger: Logger;
  readonly #signal: AbortSignal;
  /** When each resource's allowance will be whole again. */
  readonly #refilledAt = new LRUCache<string, number>({ max: 4096 });
  #queued = 0;
  #last = Promise.resolve();

  constructor({
    resources,
    logger,
    signal,
  }: { resources: Pick<Resources, "recordEvent">; logger: Logger; signal: AbortSignal }) {
    this.#resources = resources;
    this.#logger = logger;
    this.#signal = signal;
  }

  record(resource: Resource, event: ResourceEvent): void {
    const now = performance.now();
    const debtMs = Math.max(0, (this.#refilledAt.get(resource.uid) ?? now) - now);
    // Half the queue is kept for warnings, so that a large rollout does not crowd them out.
    const room = event.type === "Warning" ? MAX_QUEUED : MAX_QUEUED / 2;
    if (debtMs > (BURST - 1) * REFILL_MS + 1 || this.#queued >= room) return;
    this.#refilledAt.set(resource.uid, now + debtMs + REFILL_MS);
    this.#queued++;
    this.#last = this.#last.then(() => this.#write(resource, event));
  }

  async #write(resource: Resource, event: ResourceEvent): Promise<void> {
    try {
      if (!this.#signal.aborted)
        await this.#resources.recordEvent(resource, { ...event, message: shortened(event.message) });
    } catch (error) {
      const { kind, namespace, name } = resource;
      this.#logger.warn({ kind, namespace, name, error: messageOf(error) }, "An Event was not recorded");
    }
    this.#queued--;
  }
}
