import type { Command } from "commander";
import { outputOption, repeated } from "../flags.ts";
import { lazily } from "../run.ts";

export interface ValidateFlags {
  filename: string[];
  strict?: boolean;
  output?: "json";
}

const EXAMPLES = `
Examples:
  hooktender validate -f manifests/
  kustomize build overlays/prod | hooktender validate -f - --strict`;

export function addValidateCommand(program: Command): void {
  program
    .command("validate")
    .description("check manifests offline, as the API server and the controller would")
    .requiredOption("-f, --filename <path>", "a file, a folder, or - for standard input; may be repeated", repeated)
    .option("--strict", "exit with 1 on warnings too")
    .addOption(outputOption("json"))
    .addHelpText("after", EXAMPLES)
    .action(lazily(async () => (await import("./validate.ts")).validate));
}
