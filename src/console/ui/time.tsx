import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { formatSpan, formatTime } from "../text/format.ts";

export function Time({ at }: { at: string }): VNode {
  return (
    <time dateTime={at} title={at}>
      {formatTime(at)}
    </time>
  );
}

export function Countdown({ to }: { to: string }): VNode {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 1000);
    return () => clearInterval(timer);
  }, []);
  const leftMs = Date.parse(to) - now;
  return (
    <time dateTime={to} title={to}>
      {leftMs > 0 ? `in ${formatSpan(leftMs)}` : "due now"}
    </time>
  );
}
