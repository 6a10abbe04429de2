import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { internalRequests } from "../../../src/api/internal.ts";
import { sourceRoute, subscriptionRoute } from "../../support/routes.ts";
import { scratchFolder } from "../../testbed/processes.ts";
import { ADMIN_KEY, startStack } from "./stack.ts";

const billing = subscriptionRoute();
const crm = subscriptionRoute({ name: "crm", partition: 1 });
let stack;

beforeAll(async () => {
  stack = await startStack([sourceRoute(), billing, crm]);
});
afterAll(() => stack.stop());

const metric = async (name) => (await stack.registry.getSingleMetric(name).get()).values[0].value;

test("every route in the OpenAPI document but three needs a credential", async () => {
  const { paths } = await stack.get("/openapi.json", { token: null });
  const open = [];
  for (const [path, operations] of Object.entries(paths)) {
    for (const method of Object.keys(operations)) {
      for (const token of [null, "not-the-key"]) {
        const { status } = await stack.call(path.replace("{id}", "ent_0_0_000000000000"), { method, token });
        if (status !== 401) open.push(`${path} ${status}`);
      }
    }
  }
  expect([...new Set(open)]).toEqual(["/health 200", "/ready 200", "/openapi.json 200"]);
  expect(paths["/logs"].get.parameters).toContainEqual(
    expect.objectContaining({ name: "statusCode[gte]", in: "query" }),
  );
  expect(paths["/logs"].get.responses[200].content["application/json"].schema.required).toContain("nextPageUrl");
  expect(Object.keys(paths["/log-stream"].get.responses[200].content)).toEqual(["text/event-stream"]);
  expect(paths["/replay/{id}"].post.requestBody.required).toBe(false);
});

test("the credential is also taken from X-Hooktender-Token", async () => {
  const identity = await stack.get("/whoami", { token: null, headers: { "x-hooktender-token": ADMIN_KEY } });
  expect(identity).toEqual({ name: "admin-key", admin: true });
});

test.each([undefined, "", " "])("with the admin key %j, nobody gets in", async (adminKey) => {
  const { url } = await stack.startManagement({ adminKey });
  for (const authorization of ["Bearer ", "Bearer undefined"]) {
    expect((await fetch(`${url}/logs`, { headers: { authorization } })).status).toBe(401);
  }
});

test("a dispatcher answers no call without the internal token, and an empty scope sees nothing", async () => {
  await stack.store(billing);
  await stack.indexed();
  const post = (call, token, body = {}) =>
    fetch(`${stack.dispatchers[0].address}/v1/partitions/0/${call}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) },
      body: JSON.stringify(body),
    });
  for (const call of Object.keys(internalRequests)) {
    expect([(await post(call)).status, (await post(call, ADMIN_KEY)).status]).toEqual([401, 401]);
  }
  const search = (scope) => post("search", stack.keyring.internalToken(), { scope, filter: {}, limit: 9, count: true });
  expect((await (await search(["uid-shop"])).json()).result.total).toBe(1);
  expect((await (await search([])).json()).result).toMatchObject({ entries: [], total: 0 });
  expect((await search(undefined)).status).toBe(400);
});

test("the limiter counts each client apart, believes only trusted proxies, and spares the probes", async () => {
  const direct = await stack.startManagement({ rateLimitPerMinute: 2 });
  const proxied = await stack.startManagement({ rateLimitPerMinute: 2, trustedProxies: ["127.0.0.0/8"] });
  const from = ({ url }, client) =>
    fetch(`${url}/whoami`, { headers: { authorization: `Bearer ${ADMIN_KEY}`, "x-forwarded-for": client } });

  const began = Date.now() / 1000;
  const { headers } = await from(direct, "192.0.2.1");
  expect([headers.get("x-ratelimit-limit"), headers.get("x-ratelimit-remaining")]).toEqual(["2", "1"]);
  expect(Number(headers.get("x-ratelimit-reset"))).toBeGreaterThanOrEqual(began + 60);
  await from(direct, "192.0.2.2");
  const refused = await from(direct, "192.0.2.3");
  expect(await refused.json()).toEqual({
    status: 429,
    error: "Too Many Requests",
    message: "Rate limit exceeded. Max 2 requests per 60s.",
  });
  expect(Number(refused.headers.get("retry-after"))).toBeGreaterThan(0);
  expect((await fetch(`${direct.url}/ready`)).status).toBe(200);

  const statuses = [];
  for (const client of [1, 1, 1, 2]) statuses.push((await from(proxied, `192.0.2.${client}`)).status);
  expect(statuses).toEqual([200, 200, 429, 200]);
});

test("the console's files are served under a strict policy, and no others", async () => {
  const consoleDir = scratchFolder("console");
  for (const name of ["index.html", "app.js", "notes.txt"]) writeFileSync(join(consoleDir, name), name);
  const { url } = await stack.startManagement({ consoleDir });
  const page = await fetch(url);
  expect(await page.text()).toBe("index.html");
  expect(page.headers.get("content-security-policy")).toMatch(/^default-src 'none'; script-src 'self';/);
  expect((await fetch(`${url}/app.js`)).headers.get("content-type")).toContain("text/javascript");
  expect((await fetch(`${url}/notes.txt`)).status).toBe(404);
});

test("a malformed path or an oversized body gets an error of the usual shape", async () => {
  expect(await stack.get("/logs/%zz")).toMatchObject({ status: 400, error: "Bad Request" });
  expect(await stack.get("/logs/nonsense")).toMatchObject({ status: 404, error: "Not Found" });
  const body = " ".repeat(2 ** 21 + 1);
  expect(await stack.get("/replay/x", { method: "POST", body })).toMatchObject({ status: 413 });
});

test("a stream gives what matches from then on, from every partition", async () => {
  await stack.store(billing, { state: "deadLettered", statusCode: 400 });
  const stream = await stack.stream("?statusCode[gte]=400");
  await stack.store(billing);
  const failure = { state: "deadLettered", statusCode: 500, event: { type: "a\n\ndata: forged" } };
  const failures = [await stack.store(billing, failure), await stack.store(crm, failure)];
  await expect.poll(() => stream.message.map(({ id }) => id).sort()).toEqual(failures.map(({ id }) => id));
  stream.close();
  await expect.poll(() => metric("hooktender_management_streams")).toBe(0);
});

test("a client that stops reading is dropped, and another goes on", async () => {
  const stuck = connect(Number(new URL(stack.url).port), "127.0.0.1").on("error", () => {});
  stuck.write(`GET /log-stream HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer ${ADMIN_KEY}\r\n\r\n`);
  await once(stuck, "readable");
  const reader = await stack.stream("?subscription=crm");
  const event = { type: "x".repeat(100_000) };
  for (let sent = 0; sent < 500 && (await metric("hooktender_management_streams_dropped_total")) === 0; sent++) {
    await stack.store(billing, { event });
  }
  await expect.poll(() => metric("hooktender_management_streams_dropped_total")).toBe(1);
  const { id } = await stack.store(crm);
  await expect.poll(() => reader.message).toMatchObject([{ id }]);
  stuck.destroy();
});
