import { type DestinationStream, destination } from "pino";

const GATHER_MS = 20;
const GATHER_CHARACTERS = 16_000;

/** Standard output, written many lines at a time, since there is a line for each attempt. SIGKILL loses the last few. */
export function stdoutLines(): DestinationStream {
  const stdout = destination({ dest: 1, sync: true });
  let gathered = "";
  const flush = (): void => {
    if (gathered) stdout.write(gathered);
    gathered = "";
  };
  const timer = setTimeout(flush, GATHER_MS).unref();
  process.on("exit", flush);
  return {
    write(line) {
      if (!gathered) timer.refresh();
      gathered += line;
      if (gathered.length >= GATHER_CHARACTERS) flush();
    },
  };
}
