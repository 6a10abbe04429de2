import type { AlertRoute, Route } from "../routes/route.ts";
import type { Counts, Notice, Trouble } from "./incident.ts";

const DISCORD_CONTENT_CHARACTERS = 2000;
const DISCORD_SUPPRESS_EMBEDS = 4;
const SLACK_SECTION_CHARACTERS = 3000;
const FENCE = "```";
const LOOKALIKES: Record<string, string> = { "<": "‹", ">": "›", "@": "＠", "&": "＆", "`": "'" };

const LABELS: Record<Trouble, string> = {
  error: "failures",
  "4xx": "4xx answers",
  "5xx": "5xx answers",
  timeout: "timeouts",
  signature_invalid: "invalid signatures",
  circuit_open: "circuit breaker open",
  dead_letter: "dead letters",
};

type Resource = Pick<Route, "kind" | "namespace" | "name">;

/** The JSON that an alert of this type posts. */
export function alertBody(type: AlertRoute["type"], resource: Resource, notice: Notice): object {
  const title = titleOf(resource, notice);
  const nextSteps = nextStepsOf(resource, notice);
  if (type === "webhook") {
    const { status, counts, latest } = notice;
    return {
      type: `hooktender.alert.${status}`,
      kind: resource.kind === "source" ? "WebhookSource" : "WebhookSubscription",
      namespace: resource.namespace,
      name: resource.name,
      events: status === "recovered" ? ["recovered"] : Object.keys(counts),
      counts,
      startedAt: new Date(notice.startedAt).toISOString(),
      lastFailureAt: new Date(notice.lastFailureAt).toISOString(),
      latest,
      summary: title,
      nextSteps,
    };
  }

  const details = [...factsOf(notice), ...nextSteps].join("\n");
  if (type === "slack") {
    const section = (text: string): object => ({ type: "section", text: { type: "plain_text", text, emoji: false } });
    const blocks = [section(title), section(clip(details, SLACK_SECTION_CHARACTERS))];
    return { text: title, mrkdwn: false, unfurl_links: false, unfurl_media: false, blocks };
  }
  // Inside a code block Discord renders no markup and no link.
  const room = DISCORD_CONTENT_CHARACTERS - 2 * `${FENCE}\n`.length;
  const content = `${FENCE}\n${clip(`${title}\n${details}`, room)}\n${FENCE}`;
  return { content, allowed_mentions: { parse: [] }, flags: DISCORD_SUPPRESS_EMBEDS };
}

function titleOf({ kind, namespace, name }: Resource, { status }: Notice): string {
  return `Hooktender: ${kind} ${inert(`${namespace}/${name}`, 320)} ${status === "firing" ? "is failing" : "has recovered"}`;
}

function factsOf({ status, counts, startedAt, lastFailureAt, latest }: Notice): string[] {
  const facts = [`First failure ${utc(startedAt)}, latest ${utc(lastFailureAt)}`];
  if (Object.keys(counts).length > 0) facts.push(`${status === "firing" ? "New" : "In all"}: ${tally(counts)}`);
  if (!latest) return facts;
  const { detail, subscription, eventId, eventType } = latest;
  facts.push(`Latest: ${inert(detail, 300)}`);
  if (eventId) {
    const type = eventType ? ` (${inert(eventType, 80)})` : "";
    facts.push(`Event: ${inert(eventId, 80)}${type}${subscription ? ` for ${inert(subscription, 80)}` : ""}`);
  }
  return facts;
}

function nextStepsOf({ kind, namespace, name }: Resource, { status, counts }: Notice): string[] {
  const firing = status === "firing";
  const [space, resource] = [inert(namespace, 63), inert(name, 253)];
  const steps: string[] = [];
  if (counts.signature_invalid) {
    const first = firing ? "Compare the source's Secret with the publisher's, then recover" : "Recover";
    steps.push(`${first} refused events: apply a Replay with from: refused`);
  }
  if (counts.dead_letter) {
    steps.push(
      `${firing ? "Once the cause is fixed, send" : "Send"} them again: apply a Replay with from: deadLetters`,
    );
  }
  if (!firing) return steps;
  if (counts.circuit_open) steps.push("The breaker probes the target and closes by itself once it answers");
  if (counts.timeout) steps.push("If the target is only slow, raise the subscription's timeout");
  if (counts["4xx"]) steps.push("A 4xx often means a wrong URL, credential or signing secret");
  return [
    ...steps,
    `See its status: kubectl -n ${space} describe webhook${kind} ${resource}`,
    "See each request and answer in the console, or with: hooktender logs",
  ];
}

function tally(counts: Counts): string {
  return Object.entries(counts)
    .map(([kind, count]) => `${LABELS[kind as Trouble]} ${count.toLocaleString("en-US")}`)
    .join(", ");
}

function utc(time: number): string {
  return `${new Date(time).toISOString().slice(0, 19)}Z`;
}

/** One line that can mention nobody, open no link or markup, and hide nothing behind invisible characters. */
function inert(text: string, maxCharacters: number): string {
  return clip(text, maxCharacters)
    .replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, " ")
    .replace(/[<>@&`]/g, (character) => LOOKALIKES[character] ?? "")
    .replaceAll("://", "∶//");
}

function clip(text: string, maxCharacters: number): string {
  if (text.length <= maxCharacters) return text;
  return `${text.slice(0, maxCharacters - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}
