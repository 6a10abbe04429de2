import type { ComponentChildren, VNode } from "preact";
import type { EntryDetail } from "../../api/schemas.ts";
import { linkTo } from "../client/location.ts";
import { visible } from "../text/visible.ts";
import { CopyButton } from "../ui/button.tsx";
import { Time } from "../ui/time.tsx";

export function Facts({ entry }: { entry: EntryDetail }): VNode {
  const { namespace, subscription, source, sourceNamespace = namespace, replay, signatureValid } = entry;
  const id = (name: "eventId" | "idempotencyKey" | "requestId" | "traceId", label: string): VNode => (
    <Fact label={label}>
      <a class="mono" href={linkTo("/deliveries", { [name]: entry[name] })} title={visible(entry[name])}>
        {visible(entry[name])}
      </a>
      <CopyButton look="icon" label={`Copy the ${label.toLowerCase()}`} text={entry[name]} />
    </Fact>
  );
  return (
    <dl class="card facts">
      <Fact label="Subscription">
        {subscription ? (
          <a href={linkTo("/", { namespace, subscription })}>{`${namespace}/${subscription}`}</a>
        ) : (
          "None"
        )}
      </Fact>
      <Fact label="Source">
        <a href={linkTo("/deliveries", { namespace, source })}>{`${sourceNamespace}/${source}`}</a>
      </Fact>
      <Fact label={replay ? "Replayed" : "Received"}>
        <Time at={entry.timestamp} />
      </Fact>
      {replay ? (
        <Fact label="Requested by">
          <span>{visible(replay.name ? `Replay ${replay.name}` : (replay.requestedBy ?? "–"))}</span>
        </Fact>
      ) : (
        <Fact label="Inbound signature">
          {signatureValid === null ? "None checked" : signatureValid ? "Valid" : "Not valid"}
        </Fact>
      )}
      {id("eventId", "Event id")}
      {id("idempotencyKey", "Idempotency key")}
      {id("requestId", "Request id")}
      {id("traceId", "Trace id")}
    </dl>
  );
}

function Fact({ label, children }: { label: string; children: ComponentChildren }): VNode {
  return (
    <div>
      <dt>{label}</dt>
      <dd>{children}</dd>
    </div>
  );
}
