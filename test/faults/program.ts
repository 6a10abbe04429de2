import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchFolder } from "../testbed/processes.ts";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/**
 * A copy of the built program, which a build during the run cannot change. Returns the path to start it by.
 * `mutation` replaces the one occurrence of `find` in a file of dist/.
 */
export function copyProgram(mutation) {
  const folder = scratchFolder("program");
  for (const part of ["bin", "dist", "package.json"]) {
    cpSync(join(CHECKOUT, part), join(folder, part), { recursive: true });
  }
  symlinkSync(join(CHECKOUT, "node_modules"), join(folder, "node_modules"));
  if (mutation) {
    const path = join(folder, "dist", mutation.file);
    const pieces = readFileSync(path, "utf8").split(mutation.find);
    if (pieces.length !== 2) {
      throw new Error(`dist/${mutation.file} has "${mutation.find}" ${pieces.length - 1} times. Update the mutation.`);
    }
    writeFileSync(path, pieces.join(mutation.replace));
  }
  return join(folder, "bin", "hooktender.cjs");
}
