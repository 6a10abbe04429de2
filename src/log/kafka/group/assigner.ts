/** What a member tells the group's leader each time it joins. */
export interface Claim {
  ordinal: number;
  /** Partitions that it works on or is still handing over. */
  held: number[];
  leaving: boolean;
}

export interface Candidate extends Claim {
  id: string;
}

/**
 * Partition N goes to member N; failing that it stays with its holder, or goes to the least loaded member.
 * One that has to move goes to nobody in this round: its holder hands it over and joins again without it.
 */
export function assignPartitions(candidates: Candidate[], partitionCount: number): Map<string, number[]> {
  const members = candidates
    .toSorted((a, b) => a.ordinal - b.ordinal || (a.id < b.id ? -1 : 1))
    .map((candidate) => ({ ...candidate, load: 0, given: [] as number[] }));
  const staying = members.filter((member) => !member.leaving);
  const give = (partition: number, target: (typeof members)[number]): void => {
    target.load++;
    if (members.every((member) => member === target || !member.held.includes(partition))) target.given.push(partition);
  };

  // The leader's metadata may be older than what a member already knows.
  const count = Math.max(partitionCount, ...members.flatMap((member) => member.held.map((held) => held + 1)));
  const orphans: number[] = [];
  for (let partition = 0; partition < count; partition++) {
    const namesakes = staying.filter((member) => member.ordinal === partition);
    const holds = (member: Claim): boolean => member.held.includes(partition);
    const target = namesakes.find(holds) ?? namesakes[0] ?? staying.find(holds);
    if (target) give(partition, target);
    else orphans.push(partition);
  }
  for (const partition of orphans) {
    const [leastLoaded] = staying.toSorted((a, b) => a.load - b.load);
    if (leastLoaded) give(partition, leastLoaded);
  }
  return new Map(members.map(({ id, given }) => [id, given.sort((a, b) => a - b)]));
}
