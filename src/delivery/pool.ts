import { createSecureContext, rootCertificates, type SecureContextOptions } from "node:tls";
import type { ServiceGrant, TargetRoute } from "../routes/route.ts";
import { type Answer, Connection, type Outgoing } from "./connection.ts";
import { type Deadline, elapsedMs } from "./deadline.ts";
import type { Dialer, Peer, Timings } from "./dialer.ts";
import { asFailure, Failure } from "./failure.ts";
import { parseTargetUrl, type TargetUrl } from "./url.ts";

/** Past this many sockets in the process, none is kept idle. */
const MAX_SOCKETS_FOR_KEEP_ALIVE = 8192;

export interface ConnectionCounts {
  active: number;
  idle: number;
  opened: number;
}

export interface PoolOptions {
  dialer: Dialer;
  url: string;
  services: ServiceGrant[];
  tls?: TargetRoute["tls"];
  /** Trusts the public CAs as well as `tls.ca`. */
  trustPublicCas?: boolean;
  counts?: ConnectionCounts;
}

/**
 * The connections of one route to one URL. No other route uses them, so its grants and its client certificate stay its
 * own, and its hanging target holds up nobody. Nothing queues here: callers limit concurrency. Idle connections close
 * by themselves, after which a pool is a few plain objects.
 */
export class Pool {
  readonly url: TargetUrl;
  readonly #dialer: Dialer;
  readonly #peer: Peer;
  readonly #counts: ConnectionCounts;
  readonly #idle: Connection[] = [];
  #retired = false;

  /** Throws a Failure when the URL is refused or the TLS material is unusable. */
  constructor({ dialer, url, services, tls, trustPublicCas, counts }: PoolOptions) {
    const refusal = dialer.guard.refusalOfUrl(url, services);
    if (refusal) throw new Failure("addressRefused", refusal);
    this.url = parseTargetUrl(url);
    this.#dialer = dialer;
    this.#counts = counts ?? { active: 0, idle: 0, opened: 0 };
    const ca = tls?.ca && trustPublicCas ? [...rootCertificates, tls.ca] : tls?.ca;
    const secureContext = tls && this.url.secure ? contextOf({ ca, cert: tls.certificate, key: tls.key }) : undefined;
    this.#peer = { ...this.url, services, secureContext };
  }

  /** Rejects with a Failure. */
  async request(outgoing: Outgoing, deadline: Deadline, timings: Timings): Promise<Answer> {
    let connection = this.#takeIdle();
    for (;;) {
      timings.reused = connection !== undefined;
      connection ??= await this.#open(deadline, timings);
      const began = performance.now();
      this.#counts.active++;
      try {
        return await connection.exchange(outgoing, deadline);
      } catch (error) {
        // The target may have closed a kept connection just as it was taken. That is worth one try on a new one.
        const wasStale = timings.reused && !connection.heardBack && (error as Failure).kind === "reset";
        if (!wasStale) throw error;
      } finally {
        timings.responseMs = elapsedMs(began);
        this.#counts.active--;
        this.#release(connection);
      }
      connection = undefined;
    }
  }

  /** Lets requests under way finish, and keeps no connection from now on. */
  retire(): void {
    this.#retired = true;
    for (const connection of this.#idle) connection.close();
  }

  async #open(deadline: Deadline, timings: Timings): Promise<Connection> {
    const socket = await this.#dialer.dial(this.#peer, deadline, timings);
    const connection = new Connection(this.url.origin, socket);
    this.#counts.opened++;
    socket.once("close", () => {
      const index = this.#idle.indexOf(connection);
      if (index < 0) return;
      this.#idle.splice(index, 1);
      this.#counts.idle--;
    });
    return connection;
  }

  /** The one used last, so that those a burst left over time out. */
  #takeIdle(): Connection | undefined {
    for (let connection = this.#idle.pop(); connection; connection = this.#idle.pop()) {
      this.#counts.idle--;
      if (connection.usable) return connection;
    }
    return undefined;
  }

  #release(connection: Connection): void {
    if (this.#retired || this.#dialer.openSockets > MAX_SOCKETS_FOR_KEEP_ALIVE) connection.close();
    if (!connection.usable) return;
    this.#idle.push(connection);
    this.#counts.idle++;
  }
}

function contextOf(options: SecureContextOptions): Peer["secureContext"] {
  try {
    return createSecureContext(options);
  } catch (error) {
    throw asFailure(error, "tls", "The certificate or key of target.tls cannot be used");
  }
}
