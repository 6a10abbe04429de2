import { type Entry, entryStates } from "../../../api/schemas.ts";
import { stopSignal } from "../../stop-signal.ts";
import { connect } from "../connection/connection.ts";
import { followEntries } from "../connection/follow.ts";
import { type Management, type Query, warnIfPartial } from "../connection/management.ts";
import { Failure, type Outcome } from "../failure.ts";
import { note, outputClosed, printJson, styled } from "../terminal/output.ts";
import { counted } from "../terminal/wording.ts";
import type { LogsFlags } from "./command.ts";
import { entryTable } from "./entry-table.ts";
import { showEntry } from "./show-entry.ts";

export async function logs(flags: LogsFlags, id: string | undefined): Promise<Outcome> {
  const isEntry = id?.startsWith("ent_");
  if (!isEntry && (flags.curl || flags.payload)) {
    throw new Failure("usage", "--curl and --payload need an entry's id, which starts with ent_.");
  }
  if (id !== undefined && !/^(ent|evt|req)_/.test(id)) {
    const fix = "For a name, use --subscription or --source; for a publisher's own id, --idempotency-key.";
    throw new Failure("usage", `${id} is not the id of an entry (ent_), an event (evt_) or a request (req_).`, fix);
  }
  if (flags.limit === 0 && !flags.follow)
    throw new Failure("usage", "--limit 0 goes with --follow, for new entries only.");
  const filter = filterOf(flags, id);
  const connection = await connect(flags);
  const api = await connection.management();
  if (id && isEntry && !flags.follow) return showEntry(api, id, flags);

  // An id is looked for wherever it is, unless -n says otherwise.
  const namespace = id && !flags.namespace ? undefined : connection.namespace;
  const print = entryTable({ wide: flags.output === "wide", namespaces: !namespace, live: !!flags.follow });
  if (flags.follow) return follow(api, { ...filter, namespace }, flags, print);

  const page = await api.entries({ ...filter, namespace, offset: flags.offset }, flags.limit);
  warnIfPartial(page);
  if (flags.output === "json") printJson(page);
  else if (page.count > 0) print(page.items.toReversed());
  else note(namespace ? `No entries match in the namespace ${namespace}. -A looks in all.` : "No entries match.");
  if (flags.output !== "json" && page.nextPageUrl) {
    const total = `${page.totalIsLowerBound ? "over " : ""}${counted(page.total, "entry", "entries")}`;
    note(styled("dim", `These are ${page.count} of ${total}. Raise --limit, or narrow the filters.`));
  }
  return "ok";
}

async function follow(
  api: Management,
  filter: Query,
  { limit, output }: LogsFlags,
  printRows: (entries: Entry[]) => void,
): Promise<Outcome> {
  const start = async (): Promise<Entry[]> => {
    const page = limit > 0 ? await api.entries(filter, limit) : undefined;
    if (page) warnIfPartial(page);
    note(
      styled(
        "dim",
        `Following ${filter.namespace ? `the namespace ${filter.namespace}` : "all namespaces"}. Ctrl-C stops.`,
      ),
    );
    return page?.items.reverse() ?? [];
  };
  const signal = AbortSignal.any([stopSignal(), outputClosed]);
  for await (const entry of followEntries(api, { filter, signal, start })) {
    if (output === "json") printJson(entry, { oneLine: true });
    else printRows([entry]);
  }
  return "ok";
}

function filterOf(flags: LogsFlags, id: string | undefined): Query {
  const { source, subscription, since, until, idempotencyKey, traceId, signatureValid, replay, isReplay, replayed } =
    flags;
  const ifPrefixed = (prefix: string): string | undefined => (id?.startsWith(prefix) ? id : undefined);
  const time = (milliseconds?: number): string | undefined =>
    milliseconds === undefined ? undefined : new Date(milliseconds).toISOString();
  return {
    ...{ source, subscription, idempotencyKey, traceId, signatureValid, replay, isReplay, replayed },
    id: ifPrefixed("ent_"),
    eventId: ifPrefixed("evt_") ?? flags.eventId,
    requestId: ifPrefixed("req_") ?? flags.requestId,
    eventType: flags.type,
    state: flags.state?.map(stateNamed).join(","),
    "statusCode[gte]": flags.status?.gte,
    "statusCode[lte]": flags.status?.lte,
    attemptCount: flags.attempts,
    since: time(since),
    until: time(until),
  };
}

function stateNamed(given: string): string {
  const state = entryStates.find((each) => each.toLowerCase() === given.toLowerCase().replace(/[-_]/g, ""));
  if (state) return state;
  throw new Failure("usage", `${given} is not a state. Give any of ${entryStates.join(", ")}.`);
}
