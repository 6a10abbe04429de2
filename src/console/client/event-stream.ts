export interface StreamEvent {
  /** Empty for an unnamed event. */
  name: string;
  data: string;
}

/** Reads server-sent events from text in any pieces. `EventSource` is of no use, as it cannot send a credential. */
export function eventStreamParser(): (piece: string) => StreamEvent[] {
  let rest = "";
  return (piece) => {
    const frames = (rest + piece).split("\n\n");
    rest = frames.pop() ?? "";
    return frames.flatMap((frame) => {
      const values = (field: string): string[] =>
        frame.split("\n").flatMap((line) => (line.startsWith(field) ? line.slice(field.length) : []));
      const data = values("data: ");
      return data.length > 0 ? { name: values("event: ")[0] ?? "", data: data.join("\n") } : [];
    });
  };
}
