import { Line } from "../lanes/line.ts";
import type { Trail } from "./checkpoint.ts";

interface Hold {
  offset: number;
  trail: Trail;
}

/** Knows the first events offset that still has a delivery which is neither finished nor parked in Kafka. */
export class OffsetTracker {
  /** In offset order, since that is how they are added. */
  readonly #holds = new Line<Hold>();
  #bytes = 0;

  get count(): number {
    return this.#holds.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  first(): Hold | undefined {
    return this.#holds.first;
  }

  /** Returns the function that releases the hold. */
  hold(offset: number, trail: Trail, bytes: number): () => void {
    const place = this.#holds.join({ offset, trail });
    this.#bytes += bytes;
    return () => {
      if (this.#holds.leave(place)) this.#bytes -= bytes;
    };
  }
}
