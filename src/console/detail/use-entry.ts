import type { EntryDetail } from "../../api/schemas.ts";
import { entryPath } from "../client/api.ts";
import { type Query, useQuery } from "../client/use-query.ts";

export type Payload = Uint8Array<ArrayBuffer>;

export function useEntry(id: string | undefined): Query<EntryDetail> {
  return useQuery<EntryDetail>(id && entryPath(id), {
    everyMs: (entry) => ([entry, ...entry.replays].some(({ state }) => state === "pending") ? 2000 : 10_000),
  });
}

/** As bytes, so that nothing is rounded or decoded on the way. */
export function usePayload(entry: EntryDetail): Query<Payload> {
  return useQuery(entry.payload.withheld ? undefined : `${entryPath(entry.id)}/payload`, {
    read: async (response) => new Uint8Array(await response.arrayBuffer()),
  });
}
