/** A running part of the program, as the probes and the shutdown sequence see it. */
export interface Role {
  /** What the role is waiting for, in words for an operator; undefined once it can do its job. */
  waitingFor(): string | undefined;
  /** Finishes or hands over work in progress, then releases everything the role opened. */
  stop(): Promise<void>;
}
