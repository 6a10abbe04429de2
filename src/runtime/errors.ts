/** A mistake in what the user gave us. Its message names the cause and the fix, and is shown without a stack. */
export class UsageError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
