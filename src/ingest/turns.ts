import { setImmediate as nextLoop } from "node:timers/promises";

/** Lets one waiter of each owner go on in each round of the event loop, however many that owner has. */
export class Turns {
  readonly #last = new Map<string, Promise<void>>();

  async next(owner: string): Promise<void> {
    const turn = this.#last.get(owner)?.then(() => nextLoop()) ?? nextLoop();
    this.#last.set(owner, turn);
    await turn;
    if (this.#last.get(owner) === turn) this.#last.delete(owner);
  }
}

let roundEnds: Promise<void> | undefined;

/** Resolves for all its callers at once, when this round of the event loop has read every socket. */
export function endOfRound(): Promise<void> {
  roundEnds ??= nextLoop().then(() => {
    roundEnds = undefined;
  });
  return roundEnds;
}
