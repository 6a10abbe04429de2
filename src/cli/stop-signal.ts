/** `make` and `npm` pass on the Ctrl-C that the terminal also sends, so a repeat this soon is not a second request. */
const SAME_REQUEST_MS = 500;

/** Aborts on SIGTERM or SIGINT. A second request ends the process at once. */
export function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  let askedAt = 0;
  const ask = (): void => {
    if (stopping.signal.aborted && performance.now() - askedAt > SAME_REQUEST_MS) process.exit(130);
    askedAt ||= performance.now();
    stopping.abort();
  };
  process.on("SIGTERM", ask).on("SIGINT", ask);
  return stopping.signal;
}
