import { recordBytes } from "../log/limits.ts";
import type { Log, LogRecord } from "../log/port.ts";
import { type EventRecord, encodeEvent } from "../log/records/event.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";
import type { IngestLimits } from "./limits.ts";
import type { IngestMetrics } from "./metrics.ts";
import { Throttle } from "./throttle.ts";

export interface EventWriterOptions {
  log: Log;
  topic: string;
  limits: IngestLimits;
  logger: Logger;
  metrics: IngestMetrics;
}

/** Appends to the events topic, and never keeps a publisher waiting long for a log that does not answer. */
export class EventWriter {
  readonly #options: EventWriterOptions;
  /** By partition: appends past their deadline that the log has yet to settle. */
  readonly #overdue: number[] = [];
  readonly #background = new Set<Promise<void>>();
  #backgroundBytes = 0;
  readonly #failureLines = new Throttle();

  constructor(options: EventWriterOptions) {
    this.#options = options;
  }

  /** While true, a write fails at once, rather than queue behind one that is stuck. */
  isStalled(partition: number): boolean {
    return (this.#overdue[partition] ?? 0) > 0;
  }

  /** Whether the record is known to be durable. Never rejects. */
  write(partition: number, record: EventRecord): Promise<boolean> {
    return this.#append(partition, encodeEvent(record));
  }

  /** For a record that promises no delivery. It is dropped, and counted, when the log cannot keep up. */
  writeInBackground(partition: number, record: EventRecord): void {
    const { limits, metrics } = this.#options;
    const kind = record.refusal ? "refusal" : "sync";
    if (this.#backgroundBytes >= limits.backgroundBytes) {
      metrics.unrecorded.inc({ kind });
      return;
    }
    const encoded = encodeEvent(record);
    const bytes = recordBytes(encoded);
    this.#backgroundBytes += bytes;
    const writing = this.#append(partition, encoded).then((stored) => {
      this.#background.delete(writing);
      this.#backgroundBytes -= bytes;
      if (!stored) metrics.unrecorded.inc({ kind });
    });
    this.#background.add(writing);
  }

  async flush(): Promise<void> {
    await Promise.all(this.#background);
  }

  #append(partition: number, record: LogRecord): Promise<boolean> {
    if (this.isStalled(partition)) return Promise.resolve(false);
    const { log, topic, limits } = this.#options;
    return new Promise((resolve) => {
      let late = false;
      const deadline = setTimeout(() => {
        late = true;
        this.#overdue[partition] = (this.#overdue[partition] ?? 0) + 1;
        this.#report(partition, `The log gave no answer within ${limits.appendTimeoutMs} ms`);
        resolve(false);
      }, limits.appendTimeoutMs);
      const settle = (stored: boolean): void => {
        clearTimeout(deadline);
        if (late) this.#overdue[partition] = (this.#overdue[partition] ?? 1) - 1;
        resolve(stored);
      };
      log.append(topic, partition, record).then(
        () => settle(true),
        (error) => {
          if (!late) this.#report(partition, messageOf(error));
          settle(false);
        },
      );
    });
  }

  #report(partition: number, error: string): void {
    this.#options.metrics.appendFailures.inc();
    const count = this.#failureLines.due();
    if (count) this.#options.logger.error({ partition, error, count }, "Could not write to the event log");
  }
}
