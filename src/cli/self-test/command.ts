import type { Command } from "commander";
import { messageOf } from "../../runtime/errors.ts";
import type { SelfTestOptions } from "./self-test.ts";

export function addSelfTestCommand(program: Command): void {
  program
    .command("self-test", { hidden: true })
    .description("what the pod of `helm test` runs: send one event to itself, and check what arrives")
    .requiredOption("--namespace <name>", "this pod's namespace")
    .requiredOption("--service <name>", "a Service that leads to this pod's port 8080")
    .requiredOption("--ingest-url <url>", "where to publish")
    .action(async (options: SelfTestOptions) => {
      const { selfTest } = await import("./self-test.ts");
      await selfTest(options).catch((error) => {
        console.error(`The self-test failed: ${messageOf(error)}`);
        process.exitCode = 1;
      });
    });
}
