import { messageOf, UsageError } from "../../runtime/errors.ts";
import type { Role } from "../../runtime/role.ts";
import type { Logger } from "../../telemetry/logger.ts";

type Part = Pick<Role, "stop"> & Partial<Role>;

const LISTEN_FAILURES = new Set(["EADDRINUSE", "EADDRNOTAVAIL", "EACCES", "ENOTFOUND"]);

/** What a process has started. Parts stop in reverse order, so each outlives those that use it. */
export class Parts {
  readonly #started: Part[] = [];
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  add<Added extends Part>(part: Added): Added {
    this.#started.push(part);
    return part;
  }

  /** For a part that opens the port named by `flag`. */
  async addListening<Added extends Part>(flag: string, starting: Promise<Added>): Promise<Added> {
    try {
      return this.add(await starting);
    } catch (error) {
      const { code = "", syscall } = error as NodeJS.ErrnoException;
      if (!LISTEN_FAILURES.has(code) || (syscall !== "listen" && syscall !== "getaddrinfo")) throw error;
      throw new UsageError(`Cannot listen (${messageOf(error)}). Check --host, or choose another ${flag}.`);
    }
  }

  waitingFor(): string | undefined {
    for (const part of this.#started) {
      const awaited = part.waitingFor?.();
      if (awaited) return awaited;
    }
    return undefined;
  }

  async stop(): Promise<void> {
    for (let part = this.#started.pop(); part; part = this.#started.pop()) {
      await part.stop().catch((error) => this.#logger.error({ error: messageOf(error) }, "A part failed to stop"));
    }
  }
}
