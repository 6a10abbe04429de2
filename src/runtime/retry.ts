/** Resolves after `milliseconds`, or at once when the signal aborts. Never rejects. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const timer = setTimeout(finish, milliseconds);
    signal?.addEventListener("abort", finish);
  });
}

/** Doubles from `initialMs` up to `maxMs`, less up to half at random so that replicas do not retry in step. */
export function backoffMs(failures: number, initialMs = 100, maxMs = 2000): number {
  return Math.min(maxMs, initialMs * 2 ** Math.min(failures - 1, 30)) * (1 - Math.random() / 2);
}

/** Repeats `action` until it succeeds. Rejects only with the signal's reason. */
export async function persist<T>(
  action: () => Promise<T>,
  signal: AbortSignal,
  onFailure: (error: unknown, failures: number) => void,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    signal.throwIfAborted();
    try {
      return await action();
    } catch (error) {
      signal.throwIfAborted();
      onFailure(error, failures);
      await pause(backoffMs(failures), signal);
    }
  }
}
