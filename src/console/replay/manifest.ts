import type { Entry } from "../../api/schemas.ts";
import { timeOf } from "../deliveries/filters.ts";

type Filters = Record<string, string | undefined>;

const CARRIED_OVER = /^(namespace|subscription|since|until|eventId|eventType|statusCode(\[[gl]te\])?)$/;

interface Manifests {
  yaml: string;
  /** Why they may match more than the filters do. They are then dry runs. */
  wider?: string;
}

/** A Replay for each subscription among the entries. */
export function replayManifests(filters: Filters, entries: Entry[], now: number): Manifests {
  const { state, eventId, eventType, statusCode } = filters;
  const deadLetters = state === "deadLettered";
  const isCarriedOver = (name: string): boolean =>
    CARRIED_OVER.test(name) ||
    (name === "isReplay" && filters.isReplay === "false") ||
    (deadLetters && (name === "state" || name === "replayed"));
  const dropped = Object.keys(filters).filter((name) => filters[name] && !isCarriedOver(name));
  const fromHistory = deadLetters ? undefined : "A Replay from history also sends events from before the subscription";
  const wider = dropped.length > 0 ? `A Replay cannot filter by ${dropped.join(" or ")}` : fromHistory;

  const since = timeOf(filters.since);
  const [gte, lte] = [statusCode ?? filters["statusCode[gte]"], statusCode ?? filters["statusCode[lte]"]].map((code) =>
    code ? Math.min(599, Math.max(100, Number(code))) : undefined,
  );
  const terms = {
    from: deadLetters ? "deadLetters" : "history",
    since: since === undefined ? undefined : new Date(since).toISOString(),
    until: new Date(timeOf(filters.until) ?? now).toISOString(),
    eventIds: eventId && [eventId],
    eventTypes: eventType && [eventType],
    statusCode: (gte ?? lte) && { gte, lte },
    dryRun: wider !== undefined,
  };
  const stamp = new Date(now).toISOString().slice(0, 19).replace(/\D/g, "");
  const owners = new Map(entries.map((entry) => [`${entry.namespace}/${entry.subscription}`, entry]));
  const documents = [...owners.values()].map(({ namespace, subscription }, index) => {
    // Two long names can start alike.
    const name = `${subscription?.slice(0, 40).replace(/[.-]+$/, "")}-${stamp}${index > 0 ? `-${index + 1}` : ""}`;
    const [metadata, spec] = [fields({ name, namespace }), fields({ subscription, ...terms })];
    return `apiVersion: hooktender.dev/v1alpha1\nkind: Replay\nmetadata:\n${metadata}spec:\n${spec}`;
  });
  return { yaml: documents.join("---\n"), wider };
}

/** JSON is YAML, and in ASCII it is safe to paste anywhere. */
function fields(values: object): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return Object.entries(values)
    .filter(([, value]) => value)
    .map(([name, value]) => `  ${name}: ${JSON.stringify(value).replace(/[^\x20-\x7e]/g, escaped)}\n`)
    .join("");
}
