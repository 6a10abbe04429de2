import { type Command, Option } from "commander";
import { duration, list, webUrl } from "../../server/flag-values.ts";
import {
  addConnectionFlags,
  addSecretFlags,
  type ConnectionFlags,
  moment,
  outputOption,
  repeated,
  SCHEMES,
  type Scheme,
  type SecretFlags,
} from "../flags.ts";
import { lazily } from "../run.ts";

export interface ListenFlags extends ConnectionFlags, SecretFlags {
  forwardTo: string;
  type?: string[];
  since?: number;
  eventId?: string[];
  header?: string[];
  scheme?: Scheme;
  timeout: number;
  output?: "json";
}

const EXAMPLES = `
Examples:
  hooktender listen orders -n shop --forward-to localhost:3000/hooks
  hooktender listen shop/orders --forward-to localhost:3000 --type 'order.*' --since 10m --secret-file dev.secret
  hooktender listen shop/stripe --forward-to localhost:3000 --event-id evt_01J9Z --scheme stripe --secret whsec_dev`;

export function addListenCommand(program: Command): void {
  const command = program
    .command("listen")
    .description("forward a source's events to this machine, with no tunnel; subscriptions are not affected")
    .argument("<source>", "a name, or namespace/name")
    .requiredOption("--forward-to <url>", "where to POST each event; http:// may be left out", (value) =>
      webUrl(value.includes("://") ? value : `http://${value.trim()}`),
    )
    .option("--type <types>", "only these types, exact or like order.*", list)
    .option("--since <time>", "begin in the past: an age (90m) or a time", (value) => moment(value))
    .addOption(
      new Option("--event-id <ids>", "forward these past events, and exit")
        .argParser(list)
        .conflicts(["since", "type"]),
    )
    .option("-H, --header <name: value>", "add to each request; may be repeated", repeated)
    .addOption(new Option("--timeout <duration>", "for each request").argParser(duration("1s")).default(30_000, "30s"))
    .addOption(outputOption("json"));
  addSecretFlags(command, "sign each request, as a subscription would").addOption(
    new Option("--scheme <scheme>", "sign as this provider would instead").choices(SCHEMES),
  );
  addConnectionFlags(command)
    .addHelpText("after", EXAMPLES)
    .action(lazily(async () => (await import("./listen.ts")).listen));
}
