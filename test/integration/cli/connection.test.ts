import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { startTarget } from "../../support/target.ts";
import { freePort, scratchFolder } from "../../testbed/processes.ts";
import { file, HOSTILE, hooktender, RAW_CONTROL } from "./program.ts";

const EMPTY_PAGE = JSON.stringify({ items: [], count: 0, partialReasons: [] });
const project = scratchFolder("project");
let server;

beforeAll(async () => {
  server = await startTarget();
  mkdirSync(join(project, ".hooktender"));
  writeFileSync(join(project, ".hooktender", "admin.key"), "local-key\n");
});
beforeEach(
  () => void Object.assign(server, { requests: [], answer: (_request, response) => void response.end(EMPTY_PAGE) }),
);
afterAll(() => server?.stop());

const keys = () => server.requests.map(({ headers }) => headers["x-hooktender-token"]);

test("uses this folder's server when told to, or says that it does", async () => {
  const options = { cwd: project, env: { HOOKTENDER_MANAGEMENT_PORT: new URL(server.url).port } };
  const elsewhere = {
    HOOKTENDER_SERVER: `http://127.0.0.1:${await freePort()}`,
    HOOKTENDER_KEY: "another-servers-key",
  };
  const results = await Promise.all([
    hooktender(["logs", "--local"], { ...options, env: { ...options.env, ...elsewhere } }),
    hooktender(["logs"], options),
    hooktender(["logs", "--server", server.url], options),
    hooktender(["logs"], { env: options.env }),
  ]);
  expect(results).toMatchObject([
    { code: 0, stderr: "No entries match.\n" },
    { code: 0, stderr: expect.stringContaining(`No kubeconfig; using ${server.url} with .hooktender/admin.key`) },
    { code: 0, stderr: expect.stringContaining("Using the key in .hooktender/admin.key") },
    { code: 2, stderr: expect.stringContaining("no server was named") },
  ]);
  expect(keys()).toEqual(["local-key", "local-key", "local-key"]);
});

test("keeps a path prefix, reads a key as Windows saves it, and waits out the rate limit", async () => {
  server.answer = (_request, response) =>
    void (server.requests.length === 1 ? response.writeHead(429, { "retry-after": "1" }) : response).end(EMPTY_PAGE);
  const keyFile = file("key", Buffer.from("\ufeffwide-key\r\n", "utf16le"));
  expect(await hooktender(["logs", "--server", `${server.url}/hooks/`, "--key-file", keyFile])).toMatchObject({
    code: 0,
  });
  const [first, second] = server.requests;
  expect([second.url, ...keys()]).toEqual(["/hooks/logs?limit=50", "wide-key", "wide-key"]);
  expect(second.at - first.at).toBeGreaterThan(900);
});

test("gives each kind of failure its exit code, and no stack", async () => {
  server.answer = ({ url }, response) => {
    const status = Number(url.split("/")[1]);
    const body = status === 200 || status === 302 ? "<html>" : JSON.stringify({ message: HOSTILE });
    response.writeHead(status, { location: "/followed" }).end(body);
  };
  const ask = (url, ...args) => hooktender(["logs", ...args, "--server", url, "--key", "CANARY"]);
  const results = await Promise.all([
    ...[404, 400, 503, 200, 302, 401].map((status) => ask(`${server.url}/${status}`, "ent_0_1_000000000000")),
    ask(`http://127.0.0.1:${await freePort()}`),
    ask(server.url, "--since", "2026-01-31T09:00"),
  ]);
  expect(results.map(({ code }) => code)).toEqual([1, 2, 3, 3, 3, 4, 3, 2]);
  for (const { stderr } of results) {
    expect(stderr).toMatch(/^error: /);
    expect(stderr).not.toMatch(RAW_CONTROL);
    expect(stderr).not.toMatch(/CANARY|\n +at /);
  }
  expect(server.requests.map(({ url }) => url)).not.toContain("/followed");
});
