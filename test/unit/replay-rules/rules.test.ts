import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJsonTree } from "../../../src/replay/json-tree.ts";
import { mergePatch } from "../../../src/replay/merge-patch.ts";
import { prepareReplay, replayProblem } from "../../../src/replay/rules.ts";
import { subscriptionRoute, webhookEvent } from "../../support/routes.ts";

const url = "https://billing.example/hooks";
const strict = subscriptionRoute({ url });
const lenient = subscriptionRoute({ url, replay: { allowedTargets: ["https://debug.example"], allowEdits: true } });
const patched = (target, patch) => mergePatch(parseJsonTree(target), parseJsonTree(patch));

test.each([
  [strict, { url: "https://BILLING.example:443/v2" }, undefined],
  [strict, { url: "http://billing.example/hooks" }, "TargetNotAllowed"],
  [subscriptionRoute({ url, target: { urlIsSecret: true } }), { url: `${url}/other` }, "TargetNotAllowed"],
  [lenient, { url: "https://debug.example/x?token=CANARY" }, undefined],
  [lenient, { url: "https://debug.example.other.example/?token=CANARY" }, "TargetNotAllowed"],
  [lenient, { url: "https://debug.example@other.example/" }, "TargetNotAllowed"],
  [lenient, { url: "https://debug.example\\@other.example/" }, "InvalidTarget"],
  [lenient, { url: "ftp://debug.example/" }, "InvalidTarget"],
  [strict, { edit: { headers: {} } }, undefined],
  [strict, { edit: { body: "" } }, "EditsNotAllowed"],
  [strict, { edit: { query: { a: "1" } } }, "EditsNotAllowed"],
  [lenient, { edit: { body: "", mergePatch: "{}" } }, "InvalidEdit"],
  [lenient, { edit: { mergePatch: "{" } }, "InvalidEdit"],
  [lenient, { edit: { headers: { "Webhook-Signature": "x" } } }, "InvalidEdit"],
  [lenient, { edit: { headers: { "x-a": "CANARY\r\nx-b: 1" } } }, "InvalidEdit"],
])("terms %# are judged", (route, terms, reason) => {
  const problem = replayProblem(route, terms);
  expect(problem?.reason).toBe(reason);
  expect(problem?.message ?? "").not.toContain("CANARY");
});

const original = {
  event: webhookEvent({ idempotencyKey: "order-7", forward: ["idempotency-key", "x-shop"] }),
  body: Buffer.from('{"a": 1}'),
  origin: { partition: 2, offset: 9 },
  deadLettered: true,
};
const trace = { traceparent: `00-${"1".repeat(32)}-${"2".repeat(16)}-01` };
const prepare = (terms, changes) =>
  prepareReplay(
    lenient,
    { uid: "r", maxRetries: 5, timeoutMs: 1, ...terms },
    { ...original, ...changes },
    { now: 7, trace },
  );

test("an unedited replay differs from its original only by its trace", () => {
  expect(prepare({ signature: "preserve" })).toMatchObject({
    event: { ...original.event, trace },
    body: original.body,
    replay: { queuedAt: 7, origin: original.origin, originTrace: original.event.trace, preserveSignature: true },
  });
});

test("only a dead letter that goes to the subscription's own origin is settled", () => {
  const cases = [prepare({}), prepare({ url: `${url}2` }), prepare({ url: "https://debug.example" })];
  expect([...cases, prepare({}, { deadLettered: false })].map(({ replay }) => replay.settles)).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test("an edit makes one new event for each replay and origin, with no trace of the old key", () => {
  const edit = { query: { a: "1" } };
  const { event } = prepare({ edit });
  expect(event).toMatchObject({ idempotencyKey: undefined, forward: ["x-shop"], requestId: original.event.requestId });
  expect(prepare({ edit }).event.id).toBe(event.id);
  const others = [prepare({ edit, uid: "s" }), prepare({ edit }, { origin: { partition: 2, offset: 10 } }), original];
  expect(new Set([event.id, ...others.map((each) => each.event.id)]).size).toBe(4);
});

test("a merge patch leaves the digits and order of what it does not name", () => {
  expect(patched('{"z":1, "9":2.50,"3":1e2,"n":{"id":7310942286650118913,"x":1}}', '{"n":{"x":null},"z":1.0}')).toBe(
    '{"z":1.0,"9":2.50,"3":1e2,"n":{"id":7310942286650118913}}',
  );
});

test("a merge patch agrees with the algorithm of RFC 7386", () => {
  const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
  const reference = (target, patch) => {
    if (!isObject(patch)) return patch;
    const result = new Map(isObject(target) ? Object.entries(target) : []);
    for (const [key, value] of Object.entries(patch)) {
      if (value === null) result.delete(key);
      else result.set(key, reference(result.get(key), value));
    }
    return Object.fromEntries(result);
  };
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.constant(null), fc.jsonValue({ maxDepth: 1 })),
      fc.dictionary(fc.constantFrom("a", 'b"', "__proto__"), tie("value")),
    ),
  }));
  const text = value.map((each) => JSON.stringify(each, null, 1));
  const agrees = (target, patch) =>
    void expect(JSON.parse(patched(target, patch))).toEqual(reference(JSON.parse(target), JSON.parse(patch)));
  fc.assert(fc.property(text, text, agrees), { seed: 5, numRuns: 500 });
});
