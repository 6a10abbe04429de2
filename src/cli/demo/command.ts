import type { Command } from "commander";

export function addDemoCommand(program: Command): void {
  program
    .command("demo")
    .helpGroup("Servers:")
    .description("a guided run with a sample target; needs nothing but Node")
    .option("--once", "exit after the tour instead of staying up")
    .action(async ({ once = false }: { once?: boolean }) => {
      const { runDemo } = await import("./demo.ts");
      await runDemo(once);
    });
}
