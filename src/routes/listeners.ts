import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";

/** One listener that throws keeps the news from no other. */
export class Listeners<T> {
  readonly #listeners = new Set<(news: T) => void>();
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  add(listener: (news: T) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  tell(news: T): void {
    for (const listener of this.#listeners) {
      try {
        listener(news);
      } catch (error) {
        this.#logger.error({ error: messageOf(error) }, "A change listener failed");
      }
    }
  }
}
