import fc from "fast-check";
import { expect, test } from "vitest";
import { alertBody } from "../../../src/alerts/message.ts";

const counts = { error: 1, "4xx": 1, "5xx": 1, timeout: 1, signature_invalid: 1, circuit_open: 1, dead_letter: 10_000 };
const noticeWith = (text) => ({
  status: "firing",
  counts,
  startedAt: 0,
  lastFailureAt: 0,
  latest: { detail: text, subscription: text, eventId: text, eventType: text },
});

test("users' text cannot mention, link, break out or overflow", () => {
  const pieces = [
    "@everyone",
    "<!channel>",
    "<@U1>",
    "```",
    "https://a.test",
    "&lt;",
    "\n",
    "\u202e",
    "😀".repeat(900),
  ];
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...pieces) }), (text) => {
      const resource = { kind: "subscription", namespace: text, name: text };
      const slack = alertBody("slack", resource, noticeWith(text));
      const discord = alertBody("discord", resource, noticeWith(text));
      const sections = slack.blocks.map((block) => block.text);
      expect(sections.every(({ type, text }) => type === "plain_text" && text.length <= 3000)).toBe(true);
      expect(discord.content.length).toBeLessThanOrEqual(2000);
      expect(discord.allowed_mentions).toEqual({ parse: [] });
      for (const shown of [slack.text, ...sections.map((section) => section.text), discord.content.slice(3, -3)]) {
        expect(shown).not.toMatch(/[<>@&`\u202e\p{Cs}]|:\/\//u);
      }
    }),
    { seed: 1 },
  );
});

test("a message says what happened and what to do", () => {
  const { content } = alertBody(
    "discord",
    { kind: "subscription", namespace: "shop", name: "billing" },
    noticeWith("x"),
  );
  expect(content).toContain("subscription shop/billing is failing");
  expect(content).toContain("dead letters 10,000");
  expect(content).toContain("apply a Replay with from: deadLetters");
  expect(content).toContain("kubectl -n shop describe webhooksubscription billing");
});
