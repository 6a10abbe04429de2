import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { CoordinationV1Api, type V1Lease, type V1LeaseSpec, V1MicroTime } from "@kubernetes/client-node";
import { messageOf } from "../../runtime/errors.ts";
import { pause } from "../../runtime/retry.ts";
import type { Logger } from "../../telemetry/logger.ts";
import { explain, type KubernetesClient, statusCodeOf } from "./client.ts";

/** Of the Lease's duration: how long a leader acts on one renewal, how long a call may take, and how often it is tried. */
const [TRUSTED_SHARE, CALL_SHARE, RETRY_SHARE] = [2 / 3, 1 / 3, 2 / 15];

export interface ElectionOptions {
  client: KubernetesClient;
  namespace: string;
  name: string;
  leaseSeconds: number;
  logger: Logger;
}

/** Leader election on a Lease. Expiry is judged on this machine's monotonic clock, never by the times in the Lease. */
export class Election {
  /** Why the Lease could not be read or written at the last try. */
  failure: string | undefined;
  hasWorked = false;
  readonly #options: ElectionOptions;
  readonly #api: CoordinationV1Api;
  readonly #leaseMs: number;
  readonly #identity = `${hostname()}_${randomBytes(4).toString("hex")}`;
  #observed = { version: "", at: 0 };

  constructor(options: ElectionOptions) {
    this.#options = options;
    this.#leaseMs = options.leaseSeconds * 1000;
    this.#api = options.client.api(CoordinationV1Api, Math.round(this.#leaseMs * CALL_SHARE));
  }

  async run(work: (spell: AbortSignal) => Promise<void>, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const askedAt = performance.now();
      if ((await this.#claim()) === "held") await this.#lead(work, askedAt, signal);
      await pause(this.#leaseMs * RETRY_SHARE, signal);
    }
  }

  async #lead(work: (spell: AbortSignal) => Promise<void>, claimedAt: number, signal: AbortSignal): Promise<void> {
    const { logger } = this.#options;
    const [spell, finished] = [new AbortController(), new AbortController()];
    const end = (): void => spell.abort();
    const trustFrom = (askedAt: number): NodeJS.Timeout =>
      setTimeout(end, Math.max(0, askedAt + this.#leaseMs * TRUSTED_SHARE - performance.now()));
    let deadline = trustFrom(claimedAt);
    signal.addEventListener("abort", end);
    logger.info({ identity: this.#identity }, "Leading");

    const working = (signal.aborted ? Promise.resolve() : work(spell.signal))
      .catch((error) => logger.error({ error: messageOf(error) }, "The leader's work failed"))
      .finally(() => finished.abort());
    // Renewed until the work has ended, also while it winds down.
    for (;;) {
      await pause(this.#leaseMs * RETRY_SHARE, finished.signal);
      if (finished.signal.aborted) break;
      const askedAt = performance.now();
      const outcome = await this.#claim(false);
      if (outcome === "taken") end();
      if (outcome !== "held") continue;
      clearTimeout(deadline);
      deadline = trustFrom(askedAt);
    }
    await working;
    clearTimeout(deadline);
    signal.removeEventListener("abort", end);
    end();
    logger.info({ identity: this.#identity }, "No longer leading");
    await this.#release();
  }

  async #claim(mayTakeOver = true): Promise<"held" | "taken" | "unknown"> {
    const { namespace, name, leaseSeconds, logger } = this.#options;
    const now = new V1MicroTime();
    const mine: V1LeaseSpec = {
      holderIdentity: this.#identity,
      leaseDurationSeconds: leaseSeconds,
      acquireTime: now,
      renewTime: now,
      leaseTransitions: 0,
    };
    try {
      const lease = await this.#read();
      const { holderIdentity, acquireTime, leaseTransitions = 0 } = lease?.spec ?? {};
      const isMine = holderIdentity === this.#identity;
      const isTaken = lease !== undefined && !isMine && !(mayTakeOver && this.#isFree(lease));
      if (!lease) {
        await this.#api.createNamespacedLease({ namespace, body: { metadata: { name }, spec: mine } });
      } else if (!isTaken) {
        const history = isMine
          ? { acquireTime: new V1MicroTime(acquireTime ?? now), leaseTransitions }
          : { leaseTransitions: leaseTransitions + 1 };
        await this.#replace(lease, { ...mine, ...history });
      }
      this.failure = undefined;
      this.hasWorked = true;
      return isTaken ? "taken" : "held";
    } catch (error) {
      if (statusCodeOf(error) === 409) return "unknown";
      if (this.failure !== explain(error))
        logger.warn({ namespace, name, error: explain(error) }, "Cannot use the Lease");
      this.failure = explain(error);
      return "unknown";
    }
  }

  #isFree({ metadata, spec }: V1Lease): boolean {
    const version = metadata?.resourceVersion ?? "";
    if (version !== this.#observed.version) this.#observed = { version, at: performance.now() };
    return !spec?.holderIdentity || performance.now() - this.#observed.at > (spec.leaseDurationSeconds ?? 0) * 1000;
  }

  async #release(): Promise<void> {
    try {
      const lease = await this.#read();
      if (lease?.spec?.holderIdentity === this.#identity)
        await this.#replace(lease, { leaseTransitions: lease.spec.leaseTransitions });
    } catch (error) {
      this.#options.logger.warn({ error: explain(error) }, "The Lease was not released, and will run out");
    }
  }

  async #read(): Promise<V1Lease | undefined> {
    const { namespace, name } = this.#options;
    return this.#api.readNamespacedLease({ namespace, name }).catch((error) => {
      if (statusCodeOf(error) === 404) return undefined;
      throw error;
    });
  }

  async #replace({ metadata }: V1Lease, spec: V1LeaseSpec): Promise<void> {
    const { namespace, name } = this.#options;
    await this.#api.replaceNamespacedLease({
      namespace,
      name,
      body: { metadata: { ...metadata, managedFields: undefined }, spec },
    });
  }
}
