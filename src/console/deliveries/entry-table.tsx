import type { VNode } from "preact";
import type { Entry } from "../../api/schemas.ts";
import { go, linkToEntry } from "../client/location.ts";
import { shortReason } from "../detail/explanation.ts";
import { visible } from "../text/visible.ts";
import { StateBadge, StatusCode } from "../ui/badges.tsx";
import { Table } from "../ui/layout.tsx";
import { Countdown, Time } from "../ui/time.tsx";

const HEADINGS = ["State", "Event", "Subscription", "Status", "Attempts#", "Note", "Time#"];

export function titleOf(entry: Entry): string {
  return entry.eventType ? visible(entry.eventType) : entry.state === "refused" ? "Refused request" : "Untyped event";
}

export function EntryTable({ entries }: { entries: Entry[] }): VNode {
  return (
    <Table kind="entries" headings={HEADINGS}>
      {entries.map((entry) => (
        <Row key={entry.id} entry={entry} />
      ))}
    </Table>
  );
}

function Row({ entry }: { entry: Entry }): VNode {
  const link = linkToEntry(entry.id);
  const open = ({ target }: MouseEvent): void => {
    if (!(target as Element).closest("a") && getSelection()?.isCollapsed) go(link);
  };
  return (
    <tr onClick={open}>
      <td class="corner">
        <StateBadge entry={entry} />
      </td>
      <td class="lead">
        <a class="row-link" href={link} title={entry.eventId}>
          {titleOf(entry)}
        </a>
        {entry.replay && <span class="tag">replay</span>}
        <span class="event-id mono muted wide-only">{entry.eventId.slice(0, 12)}</span>
      </td>
      <td class="lead">
        <span class="muted">{entry.namespace}/</span>
        {entry.subscription ?? <span class="muted">{entry.source} (source)</span>}
      </td>
      <td class="corner">
        <StatusCode status={entry.statusCode} />
      </td>
      <td class="number wide-only">{entry.attemptCount}</td>
      <td class="lead muted" title={shortReason(entry)}>
        {shortReason(entry)}
        {entry.waiting?.until && (
          <>
            , <Countdown to={entry.waiting.until} />
          </>
        )}
      </td>
      <td class="number corner muted">
        <Time at={entry.timestamp} />
      </td>
    </tr>
  );
}
