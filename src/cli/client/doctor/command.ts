import type { Command } from "commander";
import { addConnectionFlags, allNamespacesOption, type ConnectionFlags, outputOption } from "../flags.ts";
import { lazily } from "../run.ts";

export interface DoctorFlags extends ConnectionFlags {
  strict?: boolean;
  output?: "json";
}

const EXAMPLES = `
Examples:
  hooktender doctor                    the installation, and the resources of every namespace
  hooktender doctor -n shop --strict
  hooktender doctor --local -o json`;

export function addDoctorCommand(program: Command): void {
  const command = program
    .command("doctor")
    .description("check the installation and the resources, with a fix for each finding")
    .option("--strict", "exit with 1 on warnings too")
    .addOption(outputOption("json"));
  addConnectionFlags(command)
    .addOption(allNamespacesOption())
    .addHelpText("after", EXAMPLES)
    .action(lazily(async () => (await import("./doctor.ts")).doctor));
}
