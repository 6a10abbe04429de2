import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { curlCommand } from "../../api/curl.ts";
import type { Attempt } from "../../api/schemas.ts";
import { CopyButton } from "../ui/button.tsx";
import { Code } from "../ui/code.tsx";
import { Dialog } from "../ui/layout.tsx";
import { Notice } from "../ui/notices.tsx";
import type { Payload } from "./use-entry.ts";

export function CurlDialog(props: { attempt: Attempt; body: Payload; redacted: boolean; onClose(): void }): VNode {
  const { attempt, body, redacted, onClose } = props;
  const { url, headers } = attempt.request;
  const command = useMemo(() => curlCommand({ ...attempt.request, body }), [attempt.startedAt, body]);
  const masked = Object.entries({ "the URL": url, ...headers }).flatMap(([name, text]) =>
    text.includes("***") ? name : [],
  );
  const caveats = [
    masked.length > 0 && `The log keeps no credentials or signatures. Replace *** in ${masked.join(", ")}.`,
    "webhook-signature" in headers &&
      "A target that checks signatures will refuse it as it is. Replay sends it freshly signed.",
    redacted && "The source's redactFields are hidden in this body.",
  ].filter((caveat) => caveat !== false);
  return (
    <Dialog title="Copy as curl" onClose={onClose}>
      <p>Attempt {attempt.number}, for a POSIX shell.</p>
      <Code label="Command" text={command} raw />
      {caveats.length > 0 && (
        <Notice tone="plain" title="Before you run it">
          {caveats.map((caveat) => (
            <p key={caveat}>{caveat}</p>
          ))}
        </Notice>
      )}
      <div class="row end">
        <CopyButton look="primary" label="Copy" text={command} />
      </div>
    </Dialog>
  );
}
