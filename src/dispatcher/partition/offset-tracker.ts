import type { Trail } from "./checkpoint.ts";

interface Hold {
  offset: number;
  trail: Trail;
  bytes: number;
}

/** Knows the first events offset that still has a delivery which is neither finished nor parked in Kafka. */
export class OffsetTracker {
  /** In offset order, since that is how they are added. */
  readonly #holds = new Set<Hold>();
  #bytes = 0;

  get count(): number {
    return this.#holds.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  first(): { offset: number; trail: Trail } | undefined {
    return this.#holds.values().next().value;
  }

  /** Returns the function that releases the hold. */
  hold(offset: number, trail: Trail, bytes: number): () => void {
    const hold = { offset, trail, bytes };
    this.#holds.add(hold);
    this.#bytes += bytes;
    return () => {
      if (this.#holds.delete(hold)) this.#bytes -= bytes;
    };
  }
}
