import { createCipheriv, createHash } from "node:crypto";

/** A stream of choices fixed by its names, so that one part's use of it does not shift another's. */
export function seededRandom(...names) {
  const key = createHash("sha256").update(names.join("/")).digest();
  const stream = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  const bytes = (count) => stream.update(Buffer.alloc(count));
  const fraction = () => bytes(4).readUInt32BE() / 2 ** 32;
  const between = (low, high) => low + Math.floor(fraction() * (high - low + 1));
  return {
    bytes,
    between,
    chance: (probability) => fraction() < probability,
    pick: (choices) => choices[between(0, choices.length - 1)],
    shuffle: (items) =>
      items
        .map((item) => [fraction(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
