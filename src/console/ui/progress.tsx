import type { VNode } from "preact";
import { formatCount } from "../text/format.ts";

export function Progress({ delivered, failed, total }: { delivered: number; failed: number; total: number }): VNode {
  const share = (count: number): { width: string } => ({ width: `${(100 * count) / Math.max(1, total)}%` });
  return (
    <div>
      <div
        class="progress"
        role="progressbar"
        aria-label="Replayed"
        aria-valuenow={delivered + failed}
        aria-valuemax={total}
      >
        <i class="good" style={share(delivered)} />
        <i class="bad" style={share(failed)} />
      </div>
      <small>{`${formatCount(delivered)} delivered, ${formatCount(failed)} failed, of ${formatCount(total)}`}</small>
    </div>
  );
}
