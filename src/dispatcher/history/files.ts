import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";

export function cachePath(dataDir: string, partition: number): string {
  return join(dataDir, `history-${partition}.sqlite`);
}

/** The partitions whose caches were last written before `time`. */
export async function cachesIdleSince(dataDir: string, time: number): Promise<number[]> {
  const idle: number[] = [];
  for (const name of await readdir(dataDir)) {
    const partition = /^history-(\d+)\.sqlite$/.exec(name)?.[1];
    if (partition !== undefined && (await stat(join(dataDir, name))).mtimeMs < time) idle.push(Number(partition));
  }
  return idle;
}
