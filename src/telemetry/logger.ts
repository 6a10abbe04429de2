import { type DestinationStream, type Logger, pino } from "pino";

export type { Logger };

/** JSON lines. Messages are fixed text with the details in fields; log `messageOf(error)`, never an error object. */
export function createLogger(level: string, destination?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: timeField,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}

let latest = { time: 0, field: "" };

/** Formatted once for all the lines of a millisecond. */
function timeField(): string {
  const time = Date.now();
  if (time !== latest.time) latest = { time, field: `,"time":"${new Date(time).toISOString()}"` };
  return latest.field;
}
