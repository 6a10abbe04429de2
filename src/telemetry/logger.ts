import { type DestinationStream, type Logger, pino } from "pino";

export type { Logger };

/** JSON lines. Messages are fixed text with the details in fields; log `messageOf(error)`, never an error object. */
export function createLogger(level: string, destination?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}
