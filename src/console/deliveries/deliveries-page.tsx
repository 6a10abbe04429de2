import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { LogPage } from "../../api/schemas.ts";
import { go, linkTo, type Parameters, withQuery } from "../client/location.ts";
import { useQuery } from "../client/use-query.ts";
import { BulkReplay } from "../replay/bulk-replay.tsx";
import { counted, formatTime } from "../text/format.ts";
import { Button } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { PageHead } from "../ui/layout.tsx";
import { Empty, Loaded, PartialNotice } from "../ui/notices.tsx";
import { EntryTable } from "./entry-table.tsx";
import { FilterBar } from "./filter-bar.tsx";
import { DEAD_LETTERS } from "./filters.ts";
import { liveRows, PAGE_SIZE } from "./live-rows.ts";
import { useTail } from "./use-tail.ts";

const TABS: [string, Parameters][] = [
  ["All", {}],
  ["Dead letters", DEAD_LETTERS],
  ["Pending", { state: "pending" }],
  ["Delivered", { state: "delivered" }],
  ["Failed", { state: "failed" }],
  ["Refused", { state: "refused" }],
  ["Unmatched", { state: "unmatched" }],
];

let lastList = "#/deliveries";

/** To the list as it was last filtered. */
export function BackToList(): VNode {
  return (
    <a class="back" href={lastList} aria-keyshortcuts="u">
      <Icon name="back" />
      Deliveries
    </a>
  );
}

export function DeliveriesPage({ parameters }: { parameters: Parameters }): VNode {
  const { live, cursor, ...filters } = parameters;
  const [replaying, setReplaying] = useState<Parameters>();
  // Rows keep still unless the tail is on, or some are missing.
  const query = useQuery<LogPage>(withQuery("logs", { ...filters, cursor, limit: `${PAGE_SIZE}` }), {
    everyMs: ({ partial }) => (live || partial ? 5000 : undefined),
  });
  const tail = useTail(live ? withQuery("log-stream", filters) : undefined, query.refresh);
  const linkWith = (changes: Parameters): string => linkTo("/deliveries", { ...filters, live, ...changes });
  const closeReplay = (): void => {
    setReplaying(undefined);
    query.refresh();
  };
  lastList = linkTo("/deliveries", parameters);

  return (
    <>
      <PageHead title="Deliveries">
        <Button look="icon" icon="refresh" label="Refresh" onClick={query.refresh} />
        <button
          type="button"
          class={`button live ${tail.connected ? "good" : live ? "warn" : "plain"}`}
          aria-pressed={Boolean(live)}
          aria-keyshortcuts="l"
          onClick={() => go(linkWith({ live: live ? undefined : "1" }))}
        >
          {tail.connected ? "Live" : live ? "Connecting…" : "Live tail"}
        </button>
        <Button
          icon="replay"
          label="Replay these…"
          blocked={query.data?.total ? undefined : "No delivery matches."}
          onClick={() => setReplaying(filters)}
        />
      </PageHead>
      <nav class="tabs" aria-label="States">
        {TABS.map(([name, { state, replayed }]) => (
          <a key={name} href={linkWith({ state, replayed })} aria-current={state === filters.state}>
            {name}
          </a>
        ))}
      </nav>
      <FilterBar parameters={filters} onChange={(changes) => go(linkWith(changes))} />
      <Loaded query={query} remedy={<a href="#/deliveries">Clear the filters</a>}>
        {(page) => {
          const rows = live ? liveRows(page.items, query.askedAt ?? 0, tail.arrivals) : page.items;
          const next = new URLSearchParams(page.nextPageUrl?.split("?")[1]).get("cursor");
          return (
            <>
              <PartialNotice reasons={page.partialReasons.concat(tail.unreadable ?? [])} />
              <div class="card">
                {rows.length === 0 ? <NoEntries page={page} filters={filters} /> : <EntryTable entries={rows} />}
                <div class="card-foot">
                  <span>
                    {page.totalIsLowerBound && "Over "}
                    {counted(Math.max(page.total, rows.length), "entry", "entries")}
                    {page.completeSince && ` · history reaches back to ${formatTime(page.completeSince)}`}
                  </span>
                  <span class="row">
                    {cursor && (
                      <a class="button" href={linkWith({})}>
                        Newest
                      </a>
                    )}
                    {next && (
                      <a class="button" href={linkWith({ cursor: next, live: undefined })}>
                        Older
                      </a>
                    )}
                  </span>
                </div>
              </div>
            </>
          );
        }}
      </Loaded>
      {replaying && <BulkReplay filters={replaying} onClose={closeReplay} />}
    </>
  );
}

function NoEntries({ page, filters }: { page: LogPage; filters: Parameters }): VNode {
  if (page.partial) return <Empty title="Nothing in the part that could be read" />;
  if (Object.keys(filters).length > 0) {
    return (
      <Empty title={filters.state === "deadLettered" ? "No dead letters match" : "Nothing matches these filters"}>
        <p>Names, types and ids must be given in full.</p>
        <a href="#/deliveries">Clear the filters</a>
      </Empty>
    );
  }
  return (
    <Empty title="No deliveries yet">
      <p>
        Start the live tail, then publish an event with <code>hooktender send</code> or a POST to{" "}
        <code>/webhook/NAMESPACE/SOURCE</code>.
      </p>
    </Empty>
  );
}
