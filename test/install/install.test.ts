import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { test } from "vitest";
import { expectWholeTour } from "../support/demo.ts";
import { run, scratchFolder } from "../testbed/processes.ts";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
// Without what `npm run` and `npx` add, which would lead back to the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local)/.test(name)),
);

async function packed() {
  const folder = scratchFolder("pack");
  const { stdout } = await run("npm", ["pack", "--silent", "--pack-destination", folder], { cwd: CHECKOUT, env });
  return join(folder, stdout.trim().split("\n").at(-1));
}

test.each([
  ["npm pack", packed],
  ["a git URL, as committed", () => `git+${pathToFileURL(CHECKOUT)}`],
])("installed elsewhere from %s, the demo runs", async (_, packageSpec) => {
  const cwd = scratchFolder("install");
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ private: true, allowScripts: { "better-sqlite3": true } }));
  await run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", await packageSpec()], { cwd, env });
  const { stdout } = await run(join(cwd, "node_modules/.bin/hooktender"), ["demo", "--once"], { cwd, env });
  expectWholeTour(stdout);
});
