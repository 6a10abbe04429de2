import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { Log } from "../log/port.ts";
import { encodeReport, type ReplicaReport, reportKey } from "../log/records/report.ts";
import type { Topics } from "../log/topics.ts";
import { messageOf } from "../runtime/errors.ts";
import { backoffMs, pause } from "../runtime/retry.ts";
import type { Logger } from "../telemetry/logger.ts";
import type { Routes } from "./route.ts";

export const HEARTBEAT_MS = 4000;
const FAREWELL_MS = 2000;

export interface ReporterOptions {
  log: Log;
  topics: Topics;
  routes: Routes;
  role: ReplicaReport["role"];
  logger: Logger;
  describe?(): Pick<ReplicaReport, "address" | "partitions">;
}

export interface Reporter {
  /** Reports now, because what `describe` gives has changed. */
  announce(): void;
  stop(): Promise<void>;
}

/** Tells the controller that this replica is alive, and how far it has read the config. */
export function startReporter({ log, topics, routes, role, logger, describe }: ReporterOptions): Reporter {
  const identity = { kind: "replica", id: `${hostname()}-${role}-${randomBytes(4).toString("hex")}` } as const;
  let stopped = false;
  let news = new AbortController();
  const announce = (): void => news.abort();
  const stopListening = routes.onChange(announce);

  async function run(): Promise<void> {
    for (let failures = 0; !stopped; ) {
      news = new AbortController();
      try {
        await log.append(
          topics.reports,
          0,
          encodeReport({ ...identity, role, config: routes.position, ...describe?.() }),
        );
        failures = 0;
      } catch (error) {
        if (failures++ % 30 === 5) logger.warn({ error: messageOf(error) }, "Cannot report to the controller yet");
      }
      await pause(failures > 0 ? backoffMs(failures) : HEARTBEAT_MS, news.signal);
    }
    // If this fails, the controller removes the report once it has gone stale.
    await log.append(topics.reports, 0, { key: reportKey(identity), value: null }).catch(() => {});
  }
  const running = run();

  return {
    announce,
    async stop() {
      stopped = true;
      stopListening();
      announce();
      const done = new AbortController();
      await Promise.race([running, pause(FAREWELL_MS, done.signal)]);
      done.abort();
    },
  };
}
