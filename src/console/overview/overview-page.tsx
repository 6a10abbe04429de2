import type { VNode } from "preact";
import type { Overview, SubscriptionOverview } from "../../api/schemas.ts";
import { go, linkTo, type Parameters, withQuery } from "../client/location.ts";
import { useQuery } from "../client/use-query.ts";
import { DEAD_LETTERS } from "../deliveries/filters.ts";
import { ScopeSelects } from "../deliveries/scope-selects.tsx";
import { counted, formatBytes, formatCount, formatLatency, formatShare } from "../text/format.ts";
import type { Tone } from "../ui/badges.tsx";
import { PageHead } from "../ui/layout.tsx";
import { Empty, Loaded, PartialNotice } from "../ui/notices.tsx";
import { Select } from "../ui/select.tsx";
import { Chart, type ChartPlan } from "./chart.tsx";
import { attemptsOf, bucketsOf, type Period, totalOf } from "./series.ts";
import { SubscriptionTable } from "./subscription-table.tsx";

const PERIODS: [string, string][] = [
  ["15", "Last 15 minutes"],
  ["180", "Last 3 hours"],
  ["360", "Last 6 hours"],
];

const CHARTS: ChartPlan[] = [
  {
    title: "Attempts",
    bars: true,
    format: formatCount,
    series: [
      { label: "All", colour: "#7c8cf0", read: attemptsOf },
      { label: "Failed", colour: "#e5484d", read: ({ failed }) => failed },
    ],
  },
  {
    title: "Success rate",
    max: 100,
    format: (percent) => formatShare(percent, 100),
    series: [{ label: "Succeeded", colour: "#23a26d", read: (each) => (100 * each.succeeded) / attemptsOf(each) }],
  },
  {
    title: "Latency",
    format: formatLatency,
    series: [
      { label: "Highest", colour: "#d9932a", read: ({ maxMs }) => maxMs },
      { label: "Mean", colour: "#6574ea", read: (each) => each.totalMs / attemptsOf(each) },
    ],
  },
];

export function OverviewPage({ parameters }: { parameters: Parameters }): VNode {
  const { namespace, subscription, minutes } = parameters;
  const scope = { namespace, subscription };
  const query = useQuery<Overview>(withQuery("overview", { ...scope, minutes }), { everyMs: () => 5000 });
  const period = { end: query.askedAt ?? 0, minutes: Number(minutes || 60) };
  const change = (changes: Parameters): void => go(linkTo("/", { ...parameters, ...changes }));
  return (
    <>
      <PageHead title="Overview">
        <ScopeSelects parameters={parameters} onChange={change} />
        <Select
          label="Period"
          any="Last hour"
          options={PERIODS}
          value={minutes}
          onChange={(to) => change({ minutes: to })}
        />
      </PageHead>
      <Loaded query={query} remedy={<a href="#/">Clear the filters</a>}>
        {({ subscriptions, partialReasons }) => (
          <>
            <PartialNotice reasons={partialReasons} />
            {subscriptions.length === 0 ? (
              <NoSubscriptions filtered={Boolean(namespace || subscription)} />
            ) : (
              <>
                <Summary subscriptions={subscriptions} period={period} scope={scope} />
                <SubscriptionTable subscriptions={subscriptions} period={period} />
              </>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}

function Summary(props: { subscriptions: SubscriptionOverview[]; period: Period; scope: Parameters }): VNode {
  const { subscriptions, period, scope } = props;
  const buckets = bucketsOf(subscriptions, period);
  const traffic = totalOf(buckets);
  const sum = (read: (each: SubscriptionOverview) => number): number =>
    subscriptions.reduce((all, each) => all + read(each), 0);
  const troubled = sum(({ health }) => Number(health !== "healthy" && health !== "suspended"));
  const deadLetters = sum((each) => each.deadLetters);
  const waiting = sum(({ backlog }) => backlog.events);
  const charted = sum(({ series }) => Number(series !== undefined));
  return (
    <>
      <div class="tiles">
        <Tile
          label="Need attention"
          value={formatCount(troubled)}
          tone={troubled > 0 ? "bad" : undefined}
          note={`of ${counted(subscriptions.length, "subscription")}`}
          href={linkTo("/resources", scope)}
        />
        <Tile
          label="Success rate"
          value={formatShare(traffic.succeeded, attemptsOf(traffic))}
          note={`of ${counted(attemptsOf(traffic), "attempt")}`}
          href={linkTo("/deliveries", scope)}
        />
        <Tile
          label="Backlog"
          value={formatCount(waiting)}
          tone={waiting > 0 ? "warn" : undefined}
          note={waiting > 0 ? `${formatBytes(sum(({ backlog }) => backlog.bytes))} waiting` : "nothing is waiting"}
          href={linkTo("/deliveries", { ...scope, state: "pending" })}
        />
        <Tile
          label="Dead letters"
          value={formatCount(deadLetters)}
          tone={deadLetters > 0 ? "bad" : undefined}
          note={deadLetters > 0 ? "not yet replayed" : "nothing to replay"}
          href={linkTo("/deliveries", { ...scope, ...DEAD_LETTERS })}
        />
      </div>
      <div class="charts">
        {CHARTS.map((plan) => (
          <Chart key={plan.title} plan={plan} buckets={buckets} />
        ))}
      </div>
      {charted < subscriptions.length && (
        <p class="muted">
          Rates and charts cover the first {charted} subscriptions. Choose a namespace or a subscription for the others.
        </p>
      )}
    </>
  );
}

function Tile(props: { label: string; value: string; note: string; href: string; tone?: Tone }): VNode {
  return (
    <a class={`card tile ${props.tone ?? ""}`} href={props.href}>
      <span>{props.label}</span> <b>{props.value}</b> <small>{props.note}</small>
    </a>
  );
}

function NoSubscriptions({ filtered }: { filtered: boolean }): VNode {
  return (
    <div class="card">
      <Empty title={filtered ? "No subscription matches" : "No subscriptions yet"}>
        <p>
          Apply a WebhookSource and a WebhookSubscription, and they appear here. If some exist already, your token needs
          the right to list <code>deliveries</code> in their namespace.
        </p>
        {filtered && <a href="#/">Show all subscriptions</a>}
      </Empty>
    </div>
  );
}
