import { expect, test } from "vitest";
import { check, NO_VIOLATIONS } from "./checker.ts";

const published = (id, fields) => ({
  id,
  digest: `body of ${id}`,
  subscriptions: ["billing"],
  startedAt: 0,
  endedAt: 1,
  ...fields,
});
const seen = (id, at, fields) => ({ subscription: "billing", id, digest: `body of ${id}`, at, ...fields });
const request = (id, at, fields) => seen(id, at, { receivedAt: at, answeredAt: at + 5, accepted: true, ...fields });
const refusal = (id, at) => request(id, at, { accepted: false });
const judge = (run) =>
  check({
    partitions: { billing: 0, audit: 1 },
    ordered: ["billing"],
    publications: [published("a")],
    requests: [],
    deadLetters: [],
    faults: [],
    ...run,
  });
const violationsOf = (run) =>
  Object.fromEntries(Object.entries(judge(run).violations).filter(([, names]) => names.length > 0));

test("a delivery is kept by an acceptance or by a dead letter, and by nothing else", () => {
  const run = {
    publications: [published("a", { subscriptions: ["billing", "audit"] }), published("b"), published("c")],
    requests: [refusal("a", 10), request("a", 20), refusal("b", 10), refusal("c", 10)],
    deadLetters: [seen("b", 30), seen("b", 40)],
  };
  expect(violationsOf(run)).toEqual({ lost: ["audit/a", "billing/c"] });
  expect(judge(run)).toMatchObject({ acknowledged: 3, deliveries: 4, deadLettered: 1, repeatedDeadLetters: 1 });
});

test("a dead letter does not excuse a delivery that its target never refused", () => {
  expect(violationsOf({ deadLetters: [seen("a", 30)] })).toEqual({ deadLetteredUnrefused: ["billing/a"] });
});

test.each([
  ["other bytes in a failed try", { requests: [{ ...refusal("a", 1), digest: "x" }, request("a", 9)] }, "billing/a"],
  [
    "other bytes in a dead letter",
    { requests: [refusal("a", 1)], deadLetters: [seen("a", 9, { digest: "x" })] },
    "billing/a",
  ],
  ["an event that nobody published", { requests: [request("a", 1), request("z", 1)] }, "billing/z"],
  ["the wrong subscription", { requests: [request("a", 1), request("a", 1, { subscription: "audit" })] }, "audit/a"],
])("%s counts as altered", (_, run, name) => {
  expect(violationsOf(run)).toEqual({ altered: [name] });
});

test("a publish that was never acknowledged may arrive or not", () => {
  const publications = [published(undefined, { digest: "body of z" }), published(undefined, { digest: "other" })];
  expect(judge({ publications, requests: [request("z", 1)] })).toMatchObject({
    acknowledged: 0,
    unacknowledged: 1,
    violations: NO_VIOLATIONS,
  });
});

test("an event is early if it is tried before its key's last one has ended", () => {
  const publications = ["a", "b"].map((id) => published(id, { orderingKey: "k" }));
  const early = { outOfOrder: ["billing/b"] };
  const swapped = [request("b", 10), request("a", 20)];
  expect(violationsOf({ publications, requests: [request("a", 10), request("b", 15)] })).toEqual({});
  expect(violationsOf({ publications, requests: swapped })).toEqual(early);
  expect(violationsOf({ publications, requests: [request("a", 10), request("b", 14)] })).toEqual(early);
  expect(violationsOf({ publications, requests: [refusal("b", 1), request("a", 9), request("b", 20)] })).toEqual(early);

  const requests = [refusal("a", 10), request("b", 30)];
  expect(violationsOf({ publications, requests, deadLetters: [seen("a", 20)] })).toEqual({});
  expect(violationsOf({ publications, requests, deadLetters: [seen("a", 40)] })).toEqual(early);

  expect(violationsOf({ publications, requests: swapped, ordered: [] })).toEqual({});
  const twoKeys = ["a", "b"].map((id) => published(id, { orderingKey: id }));
  expect(violationsOf({ publications: twoKeys, requests: swapped })).toEqual({});
});

const kill = { kind: "kill", at: 100_000, until: 110_000, interrupts: [0] };
const twice = (firstAt) => ({
  publications: [published("a"), published("b")],
  requests: [request("a", firstAt), request("b", 99_990), request("a", 120_000)],
});
const unexplained = { unexplainedDuplicates: ["billing/a"] };

test("a kill explains one repeat of what its partitions had just sent", () => {
  expect(judge({ ...twice(99_000), faults: [kill] })).toMatchObject({
    duplicates: 1,
    faults: [{ duplicates: 1, bound: 2 }],
    violations: NO_VIOLATIONS,
  });
  expect(violationsOf({ ...twice(90_000), faults: [kill] })).toEqual(unexplained);
  expect(violationsOf({ ...twice(99_000), faults: [{ ...kill, interrupts: [1] }] })).toEqual(unexplained);
  const thrice = twice(99_000);
  thrice.requests.push(request("a", 130_000));
  expect(violationsOf({ ...thrice, faults: [kill] })).toEqual(unexplained);
});

test("an owner that had stalled is judged by its last moments of sending", () => {
  expect(violationsOf({ ...twice(99_000), faults: [{ ...kill, at: 115_000 }] })).toEqual({});
});

test("a graceful restart explains nothing", () => {
  const run = { ...twice(99_000), faults: [{ ...kill, interrupts: undefined }] };
  expect(judge(run)).toMatchObject({ faults: [{ duplicates: 0, bound: 0 }], violations: unexplained });
});

test("trouble with Kafka or ingest explains a repeat only of what was being published", () => {
  const cut = { kind: "cut", disturbsPublishing: true };
  expect(violationsOf({ ...twice(10), faults: [{ ...cut, at: 1, until: 5 }] })).toEqual({});
  expect(violationsOf({ ...twice(10), faults: [{ ...cut, at: 2, until: 50 }] })).toEqual(unexplained);
});
