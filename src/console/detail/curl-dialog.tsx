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
  const caveats = [
    [url, ...Object.values(headers)].some((text) => text.includes("***")) && "Put the real values in place of ***.",
    redacted && "The body lacks the source's redactFields, so its signatures will not match.",
    "webhook-signature" in headers &&
      "The signature is that attempt's. A target that checks its age will soon refuse it.",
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
