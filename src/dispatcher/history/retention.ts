import type { Tables } from "./tables.ts";

/** Entries dropped in one transaction, so that queries get their turn in between. */
const STEP = 2000;
const PAGES_RELEASED_AT_ONCE = 8192;
const SERIES_KEPT_MINUTES = 360;

/** Drops some of the finished entries older than `horizon`. Returns whether more are left. */
export function dropExpired(tables: Tables, horizon: number, now: number): boolean {
  if (horizon > tables.completeSince()) tables.setMeta("completeSince", horizon);
  if (dropBefore(tables, horizon, STEP) === STEP) return true;
  tables.sql("DELETE FROM minutes WHERE minute < ?").run(Math.floor(now / 60_000) - SERIES_KEPT_MINUTES);
  tables.sql("DELETE FROM facets WHERE size = 0").run();
  tables.database.pragma(`incremental_vacuum(${PAGES_RELEASED_AT_ONCE})`);
  return false;
}

/** Drops the oldest finished entries until the cache fits, or only pending ones are left. */
export function dropToFit(tables: Tables, maxBytes: number): void {
  const edge = (pick: "min" | "max"): number | null | undefined =>
    tables
      .sql<number | null>(`
        SELECT ${pick}((SELECT ${pick}(timestamp) FROM entries WHERE facet = f.id))
        FROM facets f WHERE size > 0 AND state != 'pending'`)
      .pluck()
      .get();
  while (tables.usedBytes() > maxBytes) {
    const oldest = edge("min");
    if (typeof oldest !== "number") return;
    // No index orders all entries by time, so take from the oldest fiftieth of the period that they cover.
    const horizon = oldest + 1 + ((edge("max") ?? oldest) - oldest) / 50;
    tables.database.transaction(() => dropBefore(tables, horizon, STEP))();
  }
}

function dropBefore(tables: Tables, horizon: number, limit: number): number {
  const rows = tables
    .sql<{ id: number; facet: number; timestamp: number }>(`
      SELECT e.id, facet, timestamp FROM facets f CROSS JOIN entries e INDEXED BY entries_by_facet ON e.facet = f.id
      WHERE state != 'pending' AND timestamp < ? LIMIT ?`)
    .all(horizon, limit);
  const losses = new Map<number, number>();
  let completeSince = tables.completeSince();
  for (const { id, facet, timestamp } of rows) {
    tables.sql("DELETE FROM entries WHERE id = ?").run(id);
    tables.sql("DELETE FROM terms WHERE rowid = ?").run(id);
    losses.set(facet, (losses.get(facet) ?? 0) + 1);
    completeSince = Math.max(completeSince, timestamp + 1);
  }
  for (const [facet, loss] of losses) tables.sql("UPDATE facets SET size = size - ? WHERE id = ?").run(loss, facet);
  tables.setMeta("completeSince", completeSince);
  return rows.length;
}
