// Writes crds/ from the schemas. With --check it writes nothing, and fails if that would change anything.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { renderCrds } from "../dist/resources/crds.js";

for (const [name, text] of Object.entries(renderCrds())) {
  const file = new URL(`../crds/${name}`, import.meta.url);
  if (!process.argv.includes("--check")) writeFileSync(file, text);
  else if (!existsSync(file) || readFileSync(file, "utf8") !== text) {
    console.error(`crds/${name} does not match the schemas. Run \`make crds\`.`);
    process.exitCode = 1;
  }
}
