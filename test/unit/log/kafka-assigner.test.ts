import fc from "fast-check";
import { expect, test } from "vitest";
import { assignPartitions } from "../../../src/log/kafka/group/assigner.ts";

const groups = fc
  .record({
    members: fc.array(fc.record({ ordinal: fc.nat(6), leaving: fc.nat(4).map((n) => n === 0) }), {
      minLength: 1,
      maxLength: 6,
    }),
    holders: fc.array(fc.nat(8), { maxLength: 10 }),
  })
  .map(({ members, holders }) => ({
    count: holders.length,
    members: members.map((member, index) => ({
      ...member,
      id: `m${index}`,
      held: [...holders.keys()].filter((partition) => holders[partition] === index),
    })),
  }));
const always = (check) => fc.assert(fc.property(groups, check), { seed: 1, numRuns: 1000 });
const afterRound = (members, count) => {
  const assignment = assignPartitions(members, count);
  return members.map((member) => ({ ...member, held: assignment.get(member.id) }));
};

test("never gives a partition twice, to a leaver, or while another member holds it", () => {
  always(({ members, count }) => {
    const given = afterRound(members, count).flatMap(({ id, leaving, held }) =>
      held.map((partition) => ({ id, leaving, partition })),
    );
    expect(new Set(given.map(({ partition }) => partition)).size).toBe(given.length);
    for (const { id, leaving, partition } of given) {
      expect(leaving).toBe(false);
      expect(members.filter((other) => other.id !== id && other.held.includes(partition))).toEqual([]);
    }
  });
});

test("settles in two rounds, with every partition owned and partition N on a member N", () => {
  always(({ members, count }) => {
    const settled = afterRound(afterRound(members, count), count);
    expect(afterRound(settled, count)).toEqual(settled);
    const staying = settled.filter(({ leaving }) => !leaving);
    expect(staying.flatMap(({ held }) => held)).toHaveLength(staying.length > 0 ? count : 0);
    for (const { ordinal } of staying.filter((member) => member.ordinal < count)) {
      expect(staying.find(({ held }) => held.includes(ordinal)).ordinal).toBe(ordinal);
    }
  });
});

test("takes a partition from a member that stays only to send it home", () => {
  always(({ members, count }) => {
    const assignment = assignPartitions(members, count);
    const home = (partition) => members.some(({ ordinal, leaving }) => ordinal === partition && !leaving);
    for (const { id, ordinal, held } of members.filter(({ leaving }) => !leaving)) {
      const kept = held.filter((partition) => partition === ordinal || !home(partition));
      expect(assignment.get(id)).toEqual(expect.arrayContaining(kept));
    }
  });
});

test("does not depend on the order of members", () => {
  always(({ members, count }) => {
    expect(assignPartitions(members.toReversed(), count)).toEqual(assignPartitions(members, count));
  });
});

const member = (id, ordinal, held) => ({ id, ordinal, held, leaving: false });

test("gives orphans to the least loaded", () => {
  const assignment = assignPartitions([member("a", 0, [0, 2, 3]), member("b", 1, [1])], 6);
  expect(Object.fromEntries(assignment)).toEqual({ a: [0, 2, 3], b: [1, 4, 5] });
});

test("keeps a held partition that the leader has not heard of", () => {
  expect(assignPartitions([member("a", 0, [0, 1])], 1).get("a")).toEqual([0, 1]);
});
