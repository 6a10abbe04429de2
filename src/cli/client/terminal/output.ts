import { safeJson, safeText } from "./safe-text.ts";

// Text is made safe here, on its way out, so that no command has to remember which of its words are a stranger's.

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };

export type Style = keyof typeof CODES;
export type Span = string | { text: string; style: Style };

const closing = new AbortController();
/** Aborts when nobody reads standard output any more. */
export const outputClosed = closing.signal;

process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  closing.abort();
  if (error.code === "EPIPE") return;
  note(`error: The output could not be written: ${error.message}`);
  process.exit(1);
});
process.stderr.on("error", () => {});

export function styled(style: Style, text: string): Span {
  return { text, style };
}

/** One line of the answer. */
export function print(...spans: Span[]): void {
  printRaw(`${rendered(spans, process.stdout)}\n`);
}

export function printJson(value: unknown, { oneLine = false } = {}): void {
  printRaw(`${safeJson(JSON.stringify(value, undefined, oneLine ? 0 : 2))}\n`);
}

/** For bytes that a program will read. The caller answers for what they do to a terminal. */
export function printRaw(bytes: string | Buffer): void {
  if (!outputClosed.aborted) process.stdout.write(bytes);
}

/** One line beside the answer, on standard error. */
export function note(...spans: Span[]): void {
  process.stderr.write(`${rendered(spans, process.stderr)}\n`);
}

export function warn(message: string): void {
  note(styled("yellow", "warning: "), message);
}

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

export async function flushOutput(): Promise<void> {
  const flush = (stream: NodeJS.WriteStream): Promise<unknown> => new Promise((resolve) => stream.write("", resolve));
  await Promise.all([flush(process.stdout), flush(process.stderr)]);
}

/** Columns that only ever widen, so that rows which come later still line up. */
export class Table {
  readonly #widths: number[];
  readonly #write: typeof print;

  constructor({ widths = [], write = print }: { widths?: number[]; write?: typeof print } = {}) {
    this.#widths = [...widths];
    this.#write = write;
  }

  add(rows: Span[][]): void {
    for (const row of rows) {
      for (const [column, cell] of row.entries()) {
        this.#widths[column] = Math.max(this.#widths[column] ?? 0, widthOf(cell));
      }
    }
    for (const row of rows) {
      const last = row.findLastIndex((cell) => cell !== "");
      const gap = (cell: Span, column: number): string =>
        column === last ? "" : " ".repeat((this.#widths[column] ?? 0) - widthOf(cell) + 2);
      this.#write(...row.slice(0, last + 1).flatMap((cell, column) => [cell, gap(cell, column)]));
    }
  }
}

function widthOf(span: Span): number {
  return safeText(typeof span === "string" ? span : span.text).length;
}

function rendered(spans: Span[], stream: NodeJS.WriteStream): string {
  const coloured = isTerminal(stream) && !process.env.NO_COLOR;
  const render = (span: Span): string => {
    if (typeof span === "string") return safeText(span);
    return coloured ? `\x1b[${CODES[span.style]}m${safeText(span.text)}\x1b[0m` : safeText(span.text);
  };
  return spans.map(render).join("");
}
