import type { VNode } from "preact";
import type { SystemStatus } from "../../api/schemas.ts";
import { useQuery } from "../client/use-query.ts";
import { formatBytes, formatCount } from "../text/format.ts";
import { Badge, type Tone } from "../ui/badges.tsx";
import { Card, PageHead, Table } from "../ui/layout.tsx";
import { Loaded, Notice } from "../ui/notices.tsx";

export function SystemPage(): VNode {
  const query = useQuery<SystemStatus>("system/status", { everyMs: () => 10_000 });
  return (
    <>
      <PageHead
        title="System"
        beside={
          <span class="muted">
            <code>hooktender doctor</code> checks more, and names the fixes.
          </span>
        }
      />
      <Loaded query={query}>
        {(status) => (
          <>
            {status.config.problem && <Notice tone="bad" title={status.config.problem} />}
            <Partitions partitions={status.partitions} />
            <div class="columns">
              <Replicas status={status} />
              <Topics topics={status.topics} />
            </div>
          </>
        )}
      </Loaded>
    </>
  );
}

function Partitions({ partitions }: Pick<SystemStatus, "partitions">): VNode {
  const figure = (label: string, value: number | undefined, format = formatCount): VNode => (
    <td class="number" data-label={label}>
      {value === undefined ? "–" : format(value)}
    </td>
  );
  return (
    <Card title="Partitions">
      <Table kind="system" headings={["Partition", "Status", "Owner", "Unread events#", "Unindexed#", "History#"]}>
        {partitions.map(({ partition, owners, lag, historyLag, historyBytes, problem }) => (
          <tr key={partition}>
            <Subject
              name={`Partition ${partition}`}
              problem={problem ?? (owners.length === 1 ? undefined : "It needs exactly one owner.")}
            />
            <td class="full" data-label="Owner">
              {owners.join(", ") || "None"}
            </td>
            {figure("Unread events", lag)}
            {figure("Unindexed", historyLag)}
            {figure("History", historyBytes, formatBytes)}
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Replicas({ status: { replicas, config } }: { status: SystemStatus }): VNode {
  const wanted = config.position;
  return (
    <Card title="Replicas">
      <Table kind="system" headings={["Replica", "Status", "Role"]}>
        {replicas.map(({ id, role, config: reached }) => {
          const behind = wanted && (reached?.epoch !== wanted.epoch || reached.offset < wanted.offset);
          return (
            <tr key={`${role}/${id}`}>
              <Subject name={id} problem={behind ? "It has yet to read the latest config." : undefined} />
              <td data-label="Role">{role}</td>
            </tr>
          );
        })}
      </Table>
      {replicas.length === 0 && <p class="padded muted">No ingest or dispatcher has reported. Check their pods.</p>}
    </Card>
  );
}

function Topics({ topics }: Pick<SystemStatus, "topics">): VNode {
  return (
    <Card title="Topics">
      <Table kind="system" headings={["Topic", "Status", "Partitions#"]}>
        {topics.map(({ name, partitions, problem, faults = [], risks = [] }) => (
          <tr key={name}>
            <Subject name={name} problem={problem ?? faults.join("; ")} risk={risks.join("; ")} />
            <td class="number" data-label="Partitions">
              {partitions ?? "–"}
            </td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Subject({ name, problem, risk }: { name: string; problem?: string; risk?: string }): VNode {
  const [label, tone]: [string, Tone] = problem ? ["Problem", "bad"] : risk ? ["At risk", "warn"] : ["OK", "good"];
  return (
    <>
      <td class="lead">
        {name}
        {problem && <small>{problem}</small>}
        {risk && <small>{risk}</small>}
      </td>
      <td class="corner">
        <Badge tone={tone}>{label}</Badge>
      </td>
    </>
  );
}
