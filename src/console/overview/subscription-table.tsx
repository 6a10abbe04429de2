import type { VNode } from "preact";
import type { SubscriptionOverview } from "../../api/schemas.ts";
import { linkTo } from "../client/location.ts";
import { DEAD_LETTERS } from "../deliveries/filters.ts";
import { counted, formatCount, formatLatency, formatShare, formatSpan } from "../text/format.ts";
import { visible } from "../text/visible.ts";
import { Badge, type Tone } from "../ui/badges.tsx";
import { Card, Table } from "../ui/layout.tsx";
import { attemptsOf, type Bucket, bucketsOf, type Period, totalOf } from "./series.ts";

const HEADINGS = ["Subscription", "Health", "Breaker", "Attempts", "Success#", "Latency#", "Backlog#", "Dead letters#"];
const MAX_ROWS = 200;
const WORTH_A_MENTION_MS = 60_000;
const SPARK_BARS = 30;

const HEALTH: Record<SubscriptionOverview["health"], [string, Tone]> = {
  broken: ["Broken", "bad"],
  failing: ["Failing", "bad"],
  unknown: ["Unknown", "warn"],
  suspended: ["Suspended", "plain"],
  healthy: ["Healthy", "good"],
};

const BREAKER = { closed: "Closed", open: "Open", halfOpen: "Probing" };

export function SubscriptionTable(props: { subscriptions: SubscriptionOverview[]; period: Period }): VNode {
  const { subscriptions, period } = props;
  return (
    <Card title="Subscriptions" aside="Worst first">
      <Table kind="subscriptions" headings={HEADINGS}>
        {subscriptions.slice(0, MAX_ROWS).map((each) => (
          <Row key={`${each.namespace}/${each.name}`} subscription={each} period={period} />
        ))}
      </Table>
      {subscriptions.length > MAX_ROWS && (
        <div class="card-foot">
          The first {MAX_ROWS} of {formatCount(subscriptions.length)}. Choose a namespace or a subscription for the
          others.
        </div>
      )}
    </Card>
  );
}

function Row({ subscription, period }: { subscription: SubscriptionOverview; period: Period }): VNode {
  const { namespace, name, mode, health, problem, breaker, backlog, deadLetters } = subscription;
  const scope = { namespace, subscription: name };
  const buckets = bucketsOf([subscription], period, Math.min(SPARK_BARS, period.minutes));
  const traffic = totalOf(buckets);
  const attempts = attemptsOf(traffic);
  const [label, tone] = HEALTH[health];
  return (
    <tr>
      <td class="lead">
        <a class="row-link" href={linkTo("/deliveries", scope)}>
          <span class="muted">{namespace}/</span>
          {name}
        </a>
        {mode === "sync" && <span class="tag">sync</span>}
        {problem && <small>{visible(problem)}</small>}
      </td>
      <td class="corner">
        <Badge tone={tone}>{label}</Badge>
      </td>
      <td data-label="Breaker">
        {health === "unknown" ? (
          "–"
        ) : (
          <span class={breaker === "closed" ? "muted" : "figure bad"}>{BREAKER[breaker]}</span>
        )}
      </td>
      <td data-label="Attempts">
        <a
          href={linkTo("/", { ...scope, minutes: period.minutes === 60 ? "" : `${period.minutes}` })}
          aria-label={`Charts for ${name}`}
          title={`Charts for ${name}`}
        >
          <Spark buckets={buckets} />
        </a>
      </td>
      <td class="number" data-label="Success">
        {formatShare(traffic.succeeded, attempts)}
      </td>
      <td class="number" data-label="Latency">
        {attempts > 0 ? formatLatency(traffic.totalMs / attempts) : "–"}
      </td>
      <td class="number" data-label="Backlog">
        <Count
          count={backlog.events}
          tone="warn"
          what="waiting event"
          of={subscription}
          filter={{ state: "pending" }}
        />
        {backlog.oldestAt && period.end - Date.parse(backlog.oldestAt) > WORTH_A_MENTION_MS && (
          <small>oldest {formatSpan(period.end - Date.parse(backlog.oldestAt))}</small>
        )}
      </td>
      <td class="number" data-label="Dead letters">
        <Count count={deadLetters} tone="bad" what="dead letter" of={subscription} filter={DEAD_LETTERS} />
      </td>
    </tr>
  );
}

function Count(props: { count: number; tone: Tone; what: string; of: SubscriptionOverview; filter: object }): VNode {
  const { count, tone, what, of, filter } = props;
  // Without its dispatcher's answer, zero would be a false comfort.
  if (count === 0) return <span class="muted">{of.health === "unknown" ? "–" : 0}</span>;
  const href = linkTo("/deliveries", { namespace: of.namespace, subscription: of.name, ...filter });
  return (
    <a class={`count ${tone}`} href={href} aria-label={`${counted(count, what)} of ${of.name}`}>
      {formatCount(count)}
    </a>
  );
}

function Spark({ buckets }: { buckets: Bucket[] }): VNode {
  const highest = Math.max(1, ...buckets.map(attemptsOf));
  const bars = (read: (bucket: Bucket) => number): string =>
    buckets
      .map((each, x) => (read(each) > 0 ? `M${x + 0.5} 20v-${Math.max(1.5, (20 * read(each)) / highest)}` : ""))
      .join("");
  return (
    <svg class="spark" viewBox={`0 0 ${buckets.length} 20`} preserveAspectRatio="none" aria-hidden="true">
      <path d={bars(attemptsOf)} />
      <path d={bars(({ failed }) => failed)} />
    </svg>
  );
}
