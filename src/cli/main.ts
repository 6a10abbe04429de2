import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { UsageError } from "../runtime/errors.ts";
import { addClientCommands } from "./client/commands.ts";
import { addDemoCommand } from "./demo/command.ts";
import { addSelfTestCommand } from "./self-test/command.ts";
import { addServerCommands } from "./server/commands.ts";

const USAGE_EXIT_CODE = 2;

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as {
  version: string;
};

const program = new Command("hooktender")
  .description("Webhook delivery for Kubernetes: signed, retried, dead-lettered, replayed and traced.")
  .version(version)
  .showHelpAfterError("Add --help for the flags and examples.")
  .exitOverride();

addDemoCommand(program);
addServerCommands(program);
addClientCommands(program);
addSelfTestCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof UsageError) console.error(`error: ${error.message}`);
  else if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : USAGE_EXIT_CODE;
}
