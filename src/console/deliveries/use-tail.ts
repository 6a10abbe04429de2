import { useEffect, useState } from "preact/hooks";
import type { PartialReason } from "../../api/schemas.ts";
import { request } from "../client/api.ts";
import { eventStreamParser, type StreamEvent } from "../client/event-stream.ts";
import { failureOf } from "../client/failure.ts";
import { pause } from "../client/pause.ts";
import { type Arrival, newestArrivals } from "./live-rows.ts";

interface Tail {
  path?: string;
  connected: boolean;
  arrivals: Arrival[];
  unreadable?: PartialReason;
}

const IDLE: Tail = { connected: false, arrivals: [] };
const DRAW_EVERY_MS = 400;
const RECONNECT_MS = 3000;
/** The server writes every 5 s, even when nothing happens. */
const SILENCE_MS = 20_000;

/** Follows a log stream. `onReady` is called at each connection, when whatever came before must be fetched. */
export function useTail(path: string | undefined, onReady: () => void): Tail {
  const [shown, setShown] = useState(IDLE);
  useEffect(() => {
    if (path === undefined) return;
    const leaving = new AbortController();
    let tail: Tail = { ...IDLE, path };
    const take = (events: StreamEvent[]): void => {
      const arrivals = [...tail.arrivals];
      tail = { ...tail, unreadable: undefined };
      for (const { name, data } of events) {
        if (name === "") arrivals.push({ entry: JSON.parse(data), at: Date.now() });
        if (name === "partial") tail.unreadable = JSON.parse(data);
        if (name === "ready") {
          tail.connected = true;
          onReady();
        }
      }
      tail.arrivals = newestArrivals(arrivals);
    };
    const follow = async (): Promise<void> => {
      while (!leaving.signal.aborted) {
        const failure = await readStream(path, leaving.signal, take).catch(failureOf);
        tail = { ...tail, connected: false };
        await pause(Math.max(RECONNECT_MS, failure?.retryAfterMs ?? 0), leaving.signal);
      }
    };
    void follow();
    const drawing = setInterval(() => setShown(tail), DRAW_EVERY_MS);
    return () => {
      leaving.abort();
      clearInterval(drawing);
      setShown(IDLE);
    };
  }, [path]);
  return shown.path === path ? shown : IDLE;
}

async function readStream(
  path: string,
  signal: AbortSignal,
  take: (events: StreamEvent[]) => void,
): Promise<undefined> {
  const ending = new AbortController();
  const watch = (): number => setTimeout(() => ending.abort(), SILENCE_MS);
  let watchdog = watch();
  try {
    const { body } = await request(path, { signal: AbortSignal.any([signal, ending.signal]) });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    const parse = eventStreamParser();
    for (let piece = await reader?.read(); piece?.value !== undefined; piece = await reader?.read()) {
      clearTimeout(watchdog);
      watchdog = watch();
      take(parse(piece.value));
    }
  } finally {
    clearTimeout(watchdog);
    ending.abort();
  }
}
