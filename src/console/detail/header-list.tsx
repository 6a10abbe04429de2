import type { VNode } from "preact";
import { textOf } from "../text/body.ts";
import { visible } from "../text/visible.ts";

/** A header's characters stand for bytes, which are most often UTF-8. */
export function headerText(value: string): string {
  const decoded = /[\u0100-\uffff]/.test(value) ? value : textOf(Uint8Array.from(value, (each) => each.charCodeAt(0)));
  return visible(decoded ?? value);
}

export function HeaderList({ title, headers }: { title: string; headers: Record<string, string> }): VNode {
  const pairs = Object.entries(headers).sort(([a], [b]) => a.localeCompare(b));
  return (
    <details class="headers">
      <summary>
        {title} <span class="muted">{pairs.length}</span>
      </summary>
      <dl class="pairs mono">
        {pairs.map(([name, value]) => (
          <div key={name}>
            <dt>{visible(name)}</dt>
            <dd>{headerText(value)}</dd>
          </div>
        ))}
      </dl>
    </details>
  );
}
