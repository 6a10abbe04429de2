import type { Command } from "commander";
import { addServerFlags, type RoleName, type ServerFlags } from "./flags.ts";

const ROLES: Record<RoleName, string> = {
  controller: "turn resources into routes, run Replays, and serve the management API and the console",
  ingest: "take events over HTTP and write them to Kafka",
  dispatcher: "deliver the events of one or more partitions",
};

const RUN_EXAMPLES = `
Examples:
  hooktender run -f examples/                                   everything on this machine, no Kafka needed
  hooktender run --kubeconfig ~/.kube/config --brokers localhost:9092`;

export function addServerCommands(program: Command): void {
  const add = (name: string, summary: string, roles: RoleName[]): Command =>
    addServerFlags(program.command(name).helpGroup("Servers:").description(summary)).action(
      async (flags: ServerFlags) => {
        const { serve } = await import("./serve.ts");
        await serve(roles, flags);
      },
    );
  const roles = Object.keys(ROLES) as RoleName[];
  add("run", "run all three roles in one process", roles).addHelpText("after", RUN_EXAMPLES);
  for (const role of roles) add(role, ROLES[role], [role]);
}
