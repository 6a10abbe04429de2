import type { ComponentChildren, VNode } from "preact";
import type { PartialReason } from "../../api/schemas.ts";
import type { Query } from "../client/use-query.ts";
import { formatClock } from "../text/format.ts";
import { visible } from "../text/visible.ts";
import type { Tone } from "./badges.tsx";
import { Button } from "./button.tsx";
import { Icon, type IconName } from "./icon.tsx";

interface Message {
  title: string;
  children?: ComponentChildren;
}

const ICONS: Record<Tone, IconName> = { good: "check", bad: "alert", warn: "alert", info: "info", plain: "info" };

const TITLES: Record<number, string> = {
  0: "No connection",
  400: "That request is not valid",
  403: "You may not see this",
  404: "Not found",
  429: "Too many requests",
};

export function Notice({ tone, title, children }: Message & { tone: Tone }): VNode {
  return (
    <div class={`notice ${tone}`} role="status">
      <Icon name={ICONS[tone]} />
      <div>
        <strong>{visible(title)}</strong>
        {children}
      </div>
    </div>
  );
}

export function Empty({ icon = "inbox", title, children }: Message & { icon?: IconName }): VNode {
  return (
    <div class="empty">
      <Icon name={icon} />
      <strong>{title}</strong>
      {children}
    </div>
  );
}

export function PartialNotice({ reasons }: { reasons: PartialReason[] }): VNode | null {
  if (reasons.length === 0) return null;
  const lines = new Set(reasons.map(({ partition, reason }) => `Partition ${partition}: ${reason}`));
  return (
    <Notice tone="warn" title="Some of this is missing">
      {[...lines].map((line) => (
        <p key={line}>{line}</p>
      ))}
      <p>
        Counts may be too low until it is back. If it lasts, see <a href="#/system">System</a> or run{" "}
        <code>hooktender doctor</code>.
      </p>
    </Notice>
  );
}

/** The loading, failed and stale states of a query, around what shows its data. */
export function Loaded<Data>(props: {
  query: Query<Data>;
  /** What to do when the request itself is at fault. */
  remedy?: VNode;
  children(data: Data): ComponentChildren;
}): VNode {
  const { data, failure, askedAt = 0, refresh } = props.query;
  const why = failure && <p>{`${visible(failure.message)}${failure.passing ? " This page keeps trying." : ""}`}</p>;
  if (data !== undefined) {
    return (
      <>
        {failure && (
          <Notice tone="warn" title={`Not updated since ${formatClock(askedAt)}`}>
            {why}
          </Notice>
        )}
        {props.children(data)}
      </>
    );
  }
  if (!failure) return <div class="skeleton" role="status" aria-label="Loading" />;
  return (
    <div class="card" role="alert">
      <Empty icon="alert" title={TITLES[failure.status] ?? "Hooktender could not answer"}>
        {why}
        {failure.status === 400 ? props.remedy : <Button icon="refresh" label="Try again" onClick={refresh} />}
      </Empty>
    </div>
  );
}
