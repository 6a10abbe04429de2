import type { ComponentChildren, VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { isJson, jsonTokens } from "../text/body.ts";
import { formatCount } from "../text/format.ts";
import { visible } from "../text/visible.ts";
import { Button } from "./button.tsx";

interface CodeProps {
  label: string;
  text: string;
  /** Leaves JSON as it was written. */
  raw?: boolean;
  /** Scrolls sideways rather than wrapping. */
  rigid?: boolean;
}

const FIRST_CHARACTERS = 20_000;
/** Each coloured token is an element, and a browser slows down on too many. */
const COLOURED_TOKENS = 10_000;

/** Untrusted text of any length. */
export function Code({ label, text, raw, rigid }: CodeProps): VNode {
  const [whole, setWhole] = useState(false);
  const { nodes, cut } = useMemo(
    () => excerptOf(text, !raw && isJson(text), whole ? Number.POSITIVE_INFINITY : FIRST_CHARACTERS),
    [text, raw, whole],
  );
  return (
    <div class="code">
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
      <figure aria-label={label} tabIndex={0}>
        <pre class={rigid ? "rigid" : undefined}>{nodes}</pre>
      </figure>
      {cut && (
        <div class="card-foot">
          <span>Only the start of {formatCount(text.length)} characters is shown.</span>
          <Button label="Show all" onClick={() => setWhole(true)} />
        </div>
      )}
    </div>
  );
}

function excerptOf(text: string, asJson: boolean, limit: number): { nodes: ComponentChildren[]; cut: boolean } {
  if (!asJson) return { nodes: [visible(text.slice(0, limit))], cut: text.length > limit };
  const coloured: VNode[] = [];
  let plain = "";
  let room = limit;
  for (const token of jsonTokens(text)) {
    const shown = token.text.slice(0, room);
    if (coloured.length < COLOURED_TOKENS)
      coloured.push(<span class={token.kind && `json-${token.kind}`}>{visible(shown)}</span>);
    else plain += shown;
    room -= token.text.length;
    if (room < 0) break;
  }
  return { nodes: [coloured, visible(plain)], cut: room < 0 };
}
