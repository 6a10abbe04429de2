import { Failure } from "../failure.ts";

const MAX_FRAME_CHARACTERS = 1024 * 1024;

export interface Frame {
  event: string;
  /** Empty for a frame of comments, which is the server's heartbeat. */
  data: string;
}

/** Server-sent events, however the bytes were cut into chunks. */
export async function* framesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Frame> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of chunks) {
    const blocks = (rest + decoder.decode(chunk, { stream: true })).split(/\r?\n\r?\n/);
    rest = blocks.pop() ?? "";
    if (rest.length > MAX_FRAME_CHARACTERS) throw new Failure("failed", "The server's answer is not an event stream.");
    for (const block of blocks) {
      const lines = block.split(/\r?\n/);
      const field = (name: string): string[] =>
        lines.filter((line) => line.startsWith(name)).map((line) => line.slice(name.length).replace(/^ /, ""));
      yield { event: field("event:").at(-1) ?? "message", data: field("data:").join("\n") };
    }
  }
}
