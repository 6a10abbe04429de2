import { ForeignRecordError } from "../../log/records/format.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { PartitionContext } from "./partition-context.ts";

const LOG_EVERY = 20;

/** For `persist`: logs the first failure of a run and then a few, since an outage repeats the same one. */
export function reportFailure(context: PartitionContext, action: string): (error: unknown, failures: number) => void {
  return (error, failures) => {
    context.metrics.countLogFailure(action);
    if (failures % LOG_EVERY === 1) {
      context.logger.warn({ action, failures, error: messageOf(error) }, "The log is unavailable; trying again");
    }
  };
}

/** Undefined for a record that Hooktender did not write. A record of a newer format still throws. */
export function decodeOurs<Stored extends { offset: number }, Decoded>(
  context: PartitionContext,
  topic: string,
  record: Stored,
  decode: (record: Stored) => Decoded,
): Decoded | undefined {
  try {
    return decode(record);
  } catch (error) {
    if (!(error instanceof ForeignRecordError)) throw error;
    context.metrics.countForeignRecord();
    context.logger.warn({ topic, offset: record.offset, error: error.message }, "Passed over a foreign record");
    return undefined;
  }
}
