import { execFile } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { curlCommand } from "../../../src/api/curl.ts";
import { startTarget } from "../../support/target.ts";
import { scratchFolder } from "../../testbed/processes.ts";

const folder = scratchFolder("curl");
const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
let target;

beforeAll(async () => {
  target = await startTarget();
});
afterAll(() => target.stop());

describe.each(["sh", "bash"])("run by %s", (shell) => {
  async function received({ path = "/", ...request }) {
    const command = curlCommand({ method: "POST", headers: {}, url: target.url + path, ...request });
    expect(command).toMatch(/^[\n\x20-\x7e]*$/);
    expect(command.split("\n").every((line) => line.length < 4096)).toBe(true);
    writeFileSync(join(folder, "command.sh"), command);
    await promisify(execFile)(shell, ["command.sh"], { cwd: folder, env: { PATH: process.env.PATH } });
    return target.requests.pop();
  }

  test.each([
    ["JSON", '{"account":7310942286650118913,"note":"it\'s 100% \\n"}'],
    ["nothing", ""],
    ["a file's name", "@command.sh"],
    ["an option", "-v\n"],
    ["trailing line breaks", "a\r\n\n"],
    ["terminal codes and Unicode", "\x1b[2J\u202eé😀"],
    ["every byte", everyByte],
    ["1 MiB of bytes", Buffer.alloc(1024 * 1024, everyByte)],
  ])("a body of %s arrives unchanged", async (_, content) => {
    const body = Buffer.from(content);
    const request = await received({ body });
    expect(request.body.equals(body)).toBe(true);
    expect(request.headers["content-type"]).toBeUndefined();
  });

  test("any bytes arrive unchanged", async () => {
    const sendsBack = async (body) => (await received({ body })).body.equals(body);
    await fc.assert(fc.asyncProperty(fc.uint8Array({ maxLength: 2000, size: "max" }), sendsBack), {
      seed: 8,
      numRuns: 15,
    });
  });

  test("shell syntax in a URL, header or body stays text", async () => {
    const text = "'$(>made)`>made`;\"!!";
    const path = `/a/../b?x[1-2]={a,b}&y=%2F${text}`;
    const headers = { "x-plain": text, "x-bytes": `caf\xc3\xa9\t${text}` };
    const request = await received({ method: "PUT", path, headers, body: Buffer.from(text) });
    expect(request).toMatchObject({ method: "PUT", url: path, headers, body: Buffer.from(text) });
    expect(existsSync(join(folder, "made"))).toBe(false);
  });

  test("an empty header is sent, and none can add another or change the framing", async () => {
    const headers = { "x-empty": "", "x-split": "a\r\nx-extra: b", "content-length": "99", "@command.sh": "" };
    const request = await received({ headers, body: Buffer.from("ab") });
    expect(request.headers).toMatchObject({ "x-empty": "", "x-split": "a  x-extra: b", "content-length": "2" });
    expect(request.headers["x-extra"]).toBeUndefined();
  });

  test.each(["GET", "HEAD"])("%s goes without a body", async (method) => {
    expect(await received({ method })).toMatchObject({ method, body: Buffer.alloc(0) });
  });
});
