import { execFile, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const KEPT_OUTPUT_CHARACTERS = 4_000_000;
const children = new Set();
const folders = new Set();

process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

export const run = promisify(execFile);

/** The path of a real server or client, built on first use. */
export async function tool(name) {
  const { stdout } = await run(fileURLToPath(new URL("tool.sh", import.meta.url)), [name], { maxBuffer: 2 ** 26 });
  return stdout.trim();
}

/** Removed when the process exits. */
export function scratchFolder(label) {
  const folder = mkdtempSync(join(process.env.TESTBED_SCRATCH ?? tmpdir(), `hooktender-${label}-`));
  folders.add(folder);
  return folder;
}

const portsGiven = new Set();

/** Below the ephemeral range, so that no outgoing connection takes it while its server restarts. */
export async function freePort() {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    if (portsGiven.has(port)) continue;
    portsGiven.add(port);
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
      await once(server.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}

/** Polls until `check` gives something truthy, and returns it. A throw counts as "not yet". */
export async function until(what, check, timeoutMs = 120_000) {
  const deadline = performance.now() + timeoutMs;
  for (let cause; ; await delay(50)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}`, { cause });
  }
}

/** A child process whose latest output is kept, and which does not outlive the tests. */
export function startProcess(command, args, options = {}) {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  children.add(child);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding("utf8").on("data", (text) => {
      output += text;
      if (output.length > 2 * KEPT_OUTPUT_CHARACTERS) output = output.slice(-KEPT_OUTPUT_CHARACTERS);
    });
  }
  child.on("error", (error) => {
    output += `${error.message}\n`;
  });
  const exited = new Promise((resolve) => child.on("close", (code, signal) => resolve(code ?? signal)));
  exited.then(() => children.delete(child));
  const running = () => children.has(child);
  return {
    pid: child.pid,
    exited,
    running,
    output: () => output,
    signal: (name) => child.kill(name),
    /** Like `until`, but fails at once, with the output, if the process ends. */
    async until(what, check, timeoutMs) {
      const explain = (cause) => new Error(`Never saw ${what}. Output:\n${output.slice(-6000)}`, { cause });
      const result = await until(what, async () => !running() || (await check()), timeoutMs).catch((cause) => {
        throw explain(cause);
      });
      if (!running()) throw explain();
      return result;
    },
    stop(signal = "SIGKILL") {
      child.kill(signal);
      child.kill("SIGCONT");
      return exited;
    },
  };
}
