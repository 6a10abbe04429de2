export interface DiffRow {
  left?: string;
  right?: string;
}

/** Beyond this, lines are paired by their place instead. */
const MAX_COMPARISONS = 1_000_000;

/** Rows for two columns, with equal lines beside each other. */
export function diffLines(left: string[], right: string[]): DiffRow[] {
  const rows: DiffRow[] = [];
  let [atLeft, atRight] = [0, 0];
  const pairUpTo = (endLeft: number, endRight: number): void => {
    while (atLeft < endLeft || atRight < endRight) {
      rows.push({
        left: atLeft < endLeft ? left[atLeft++] : undefined,
        right: atRight < endRight ? right[atRight++] : undefined,
      });
    }
  };
  for (const [inLeft, inRight] of left.length * right.length > MAX_COMPARISONS ? [] : sharedLines(left, right)) {
    pairUpTo(inLeft, inRight);
    pairUpTo(inLeft + 1, inRight + 1);
  }
  pairUpTo(left.length, right.length);
  return rows;
}

/** The positions of a longest common subsequence. */
function sharedLines(left: string[], right: string[]): [number, number][] {
  const width = right.length + 1;
  const lengths = new Uint16Array((left.length + 1) * width);
  const from = (x: number, y: number): number => lengths[x * width + y] ?? 0;
  for (let x = left.length - 1; x >= 0; x--) {
    for (let y = right.length - 1; y >= 0; y--) {
      lengths[x * width + y] = left[x] === right[y] ? from(x + 1, y + 1) + 1 : Math.max(from(x + 1, y), from(x, y + 1));
    }
  }
  const shared: [number, number][] = [];
  for (let x = 0, y = 0; x < left.length && y < right.length; ) {
    if (left[x] === right[y]) shared.push([x++, y++]);
    else if (from(x + 1, y) >= from(x, y + 1)) x++;
    else y++;
  }
  return shared;
}
