// Writes the CRDs from the schemas, for kubectl and for the chart.
// With --check it writes nothing, and fails if that would change anything.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { renderCrds } from "../dist/resources/crds.js";

for (const folder of ["crds", "charts/hooktender/files/crds"]) {
  for (const [name, text] of Object.entries(renderCrds())) {
    const file = new URL(`../${folder}/${name}`, import.meta.url);
    if (!process.argv.includes("--check")) writeFileSync(file, text);
    else if (!existsSync(file) || readFileSync(file, "utf8") !== text) {
      console.error(`${folder}/${name} does not match the schemas. Run \`make crds\`.`);
      process.exitCode = 1;
    }
  }
}
