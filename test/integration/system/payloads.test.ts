import { createHmac } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ADMIN_KEY, runLocally } from "../../support/hooktender.ts";
import { basics, SIGNING_SECRET, signedSubscription, subscription } from "../../support/manifests.ts";
import { startTarget } from "../../support/target.ts";

const LIMIT = 1024 * 1024;
let target;
let hooktender;

beforeAll(async () => {
  target = await startTarget(({ url, headers }) => {
    if (url === "/gone") return 410;
    return url === "/retried" && headers["x-webhook-attempt"] === "1" ? 400 : 200;
  });
  hooktender = await runLocally([
    ...basics(),
    signedSubscription("retried", `${target.url}/retried`, { retryPolicy: { initialDelay: "50ms" } }),
    signedSubscription("gone", `${target.url}/gone`, { eventTypes: ["largest"] }),
    subscription("bare", { target: { url: `${target.url}/bare` } }),
  ]);
});
afterAll(() => Promise.all([hooktender?.stop(), target?.stop()]));

const requestsOf = (id, path) =>
  target.requests.filter(({ url, headers }) => headers["webhook-id"] === id && url === path);
const entryOf = async (query) => {
  await expect.poll(async () => (await hooktender.api(`/logs?${query}`)).count).toBe(1);
  return (await hooktender.api(`/logs?${query}`)).items[0];
};
const payloadOf = async ({ id }) => {
  const headers = { authorization: `Bearer ${ADMIN_KEY}` };
  return Buffer.from(await (await fetch(`${hooktender.managementUrl}/logs/${id}/payload`, { headers })).arrayBuffer());
};

function expectSigned({ headers, body }) {
  const key = Buffer.from(SIGNING_SECRET.replace("whsec_", ""), "base64");
  const standard = createHmac("sha256", key)
    .update(`${headers["webhook-id"]}.${headers["webhook-timestamp"]}.`)
    .update(body);
  expect(headers["webhook-signature"]).toBe(`v1,${standard.digest("base64")}`);
  expect(headers["x-webhook-signature"]).toBe(
    `sha256=${createHmac("sha256", SIGNING_SECRET).update(body).digest("hex")}`,
  );
}

test.each([
  ["a 19-digit number", "application/json", '{"account":7310942286650118913}'],
  ["odd but valid JSON", "application/json", '{"z":1, "9":2.50,"3":1e2}'],
  ["plain text", "text/plain; charset=utf-8", "Grüße\r\n"],
  ["XML", "application/xml", '<?xml version="1.0"?><order  id="1"/>'],
  ["a form", "application/x-www-form-urlencoded", "a=1&a=2&b=%20+"],
  ["all 256 byte values", "application/octet-stream", Array.from({ length: 256 }, (_, byte) => byte)],
  ["an empty body", "application/json", ""],
  ["broken JSON", "application/json", '{"broken":'],
])("%s keeps its bytes and type on the first try, on a retry and in the log", async (_, type, content) => {
  const body = Buffer.from(content);
  const { status, id } = await hooktender.publish(body, { headers: { "content-type": type } });
  expect(status).toBe(202);
  const entry = await entryOf(`eventId=${id}&subscription=retried&state=delivered`);
  await expect.poll(() => requestsOf(id, "/bare")).toHaveLength(1);
  const signed = requestsOf(id, "/retried");
  const [bare] = requestsOf(id, "/bare");
  expect([...signed, bare].map((request) => [request.body, request.headers["content-type"]])).toEqual(
    Array(3).fill([body, type]),
  );
  signed.forEach(expectSigned);
  expect(bare.headers).not.toHaveProperty("webhook-signature");
  expect(await payloadOf(entry)).toEqual(body);
});

describe("the size limit", () => {
  const chunked = (bytes) => ({ body: new Blob([bytes]).stream(), duplex: "half" });

  test.each([
    ["as JSON", (size) => ({ body: `"${"x".repeat(size - 2)}"` })],
    ["as a form", (size) => ({ body: `a=${"x".repeat(size - 2)}`, type: "application/x-www-form-urlencoded" })],
    ["chunked", (size) => chunked(Buffer.alloc(size, "x"))],
  ])("%s: one byte more is refused, and exactly the limit is delivered and dead-lettered", async (_, make) => {
    const publish = ({ body, type = "application/json", duplex }) =>
      hooktender.publish(body, { duplex, headers: { "content-type": type, "x-event-type": "largest" } });
    expect((await publish(make(LIMIT + 1))).status).toBe(413);
    const { id } = await publish(make(LIMIT));
    await entryOf(`eventId=${id}&subscription=retried&state=delivered`);
    const letter = await entryOf(`eventId=${id}&state=deadLettered`);
    expect(requestsOf(id, "/retried").map(({ body }) => body.length)).toEqual([LIMIT, LIMIT]);
    expect((await payloadOf(letter)).equals(requestsOf(id, "/gone")[0].body)).toBe(true);
    expect(target.requests.filter(({ body }) => body.length > LIMIT)).toHaveLength(0);
  });
});
