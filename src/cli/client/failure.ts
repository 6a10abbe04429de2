export const EXIT = {
  ok: 0,
  /** The command worked, and the answer is no. */
  failed: 1,
  usage: 2,
  unreachable: 3,
  refused: 4,
  gaveUp: 5,
  interrupted: 130,
} as const;

export type Outcome = keyof typeof EXIT;

/** Ends a command with a cause, a fix and an exit code, and without a stack. */
export class Failure extends Error {
  readonly outcome: Outcome;
  readonly fix: string | undefined;

  constructor(outcome: Outcome, cause: string, fix?: string) {
    super(cause);
    this.outcome = outcome;
    this.fix = fix;
  }
}

/** An answer other than 2xx, from Hooktender or from Kubernetes. */
export class HttpFailure extends Failure {
  readonly status: number;

  constructor(status: number, cause: string, fix?: string) {
    super(outcomeOf(status), cause, fix);
    this.status = status;
  }
}

/** For `.catch`: these statuses give undefined, and any other error goes on. */
export function tolerating(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof HttpFailure && statuses.includes(error.status)) return undefined;
    throw error;
  };
}

/** Whether trying again later may work. */
export function isPassing(error: unknown): error is Failure {
  return error instanceof Failure && error.outcome === "unreachable";
}

function outcomeOf(status: number): Outcome {
  if (status === 400) return "usage";
  if (status === 401 || status === 403) return "refused";
  return status === 429 || status >= 500 ? "unreachable" : "failed";
}
