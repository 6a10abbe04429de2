import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { source, subscription } from "../support/manifests.ts";
import { scrollsSideways } from "./browser.ts";
import { answerWith, press, sees, useConsole, visit } from "./rig.ts";

const MARKUP = '<script>window.ran=1</script><img src=x onerror="window.ran=1">';
const MIB = 1024 * 1024;

const rig = useConsole((url) => [
  source("cards", { auth: { type: "none" }, redactFields: ["card"] }),
  subscription("billing", { target: { url }, replay: { allowEdits: true } }),
]);

async function payloadOf(body, options) {
  rig.target.answer = () => 200;
  const entry = await rig.entryOf(body, { state: "delivered", ...options });
  const page = await rig.open(`/deliveries/${entry.id}`);
  return { page, shown: () => page.getByRole("figure", { name: "Payload" }).textContent() };
}

test("markup and terminal codes in a type, body, header or response stay text", async () => {
  const text = `${MARKUP}\x1b[2J\u202e`;
  const shown = `${MARKUP}␛[2J⟨U+202E⟩`;
  rig.target.answer = answerWith(410, text, { "content-type": "text/html", "x-answer": MARKUP });
  const entry = await rig.entryOf(JSON.stringify({ type: text }), { state: "deadLettered" });
  const html = await rig.entryOf(text, {
    state: "deadLettered",
    headers: { "content-type": "text/html", "x-note": MARKUP },
  });

  const page = await rig.open(`/deliveries?id=${entry.id}`);
  await page.getByRole("link", { name: shown }).click();
  expect(await page.getByLabel("Response to attempt 1").textContent()).toBe(shown);
  expect(await page.getByRole("heading", { level: 1 }).textContent()).toBe(shown);
  expect(await page.locator("main script, main img").count()).toBe(0);

  await visit(page, `/deliveries/${html.id}`);
  await sees(page, "Untyped event");
  expect(await page.getByRole("figure", { name: "Payload" }).textContent()).toBe(shown);
  expect(await page.locator(".headers dd", { hasText: MARKUP }).count()).toBe(2);
  expect(await page.locator("main script, main img").count()).toBe(0);
  expect(await page.evaluate(() => window.ran)).toBeUndefined();
});

test("the policy stops an inline script, should one ever get in", async () => {
  const page = await (await rig.open("/")).context().newPage();
  await page.goto(rig.server.managementUrl);
  const ran = await page.evaluate(() => {
    document.body.append(Object.assign(document.createElement("script"), { textContent: "window.ran = true" }));
    return "ran" in window;
  });
  expect(ran).toBe(false);
});

test("numbers keep their digits, and keys their order", async () => {
  const body = '{"account":7310942286650118913, "9":2.50,"3":1e2}';
  const { page, shown } = await payloadOf(body);
  expect(await shown()).toBe('{\n  "account": 7310942286650118913,\n  "9": 2.50,\n  "3": 1e2\n}');
  await press(page, "Raw");
  await expect.poll(shown).toBe(body);
});

test("of 1 MiB the start is shown, and the rest on request", async () => {
  const { page, shown } = await payloadOf(`{"filler":"${"x".repeat(MIB - 26)}","end":"here"}`);
  expect((await shown()).length).toBeLessThan(MIB / 20);
  await sees(page, "application/json · 1 MiB");
  await press(page, "Show all");
  await expect.poll(async () => (await shown()).slice(-15)).toBe('"end": "here"\n}');
  expect(await scrollsSideways(page)).toBe(false);
});

test("a binary body is shown in hex, and downloads unchanged", async () => {
  const body = Buffer.from(Array.from({ length: 4096 }, (_, index) => index % 256));
  const { page, shown } = await payloadOf(body, { headers: { "content-type": "application/octet-stream" } });
  expect(await shown()).toContain("000040  40 41 42 43 44 45 46 47 48 49 4a 4b 4c 4d 4e 4f  @ABCDEFGHIJKLMNO");
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download the payload")]);
  expect(readFileSync(await download.path()).equals(body)).toBe(true);
});

test("a payload that is withheld says why, and cannot be copied as curl", async () => {
  const { page } = await payloadOf("card=4242424242", { to: "shop/cards" });
  await sees(page, "The payload is withheld");
  expect(await page.getByRole("region", { name: "Payload" }).innerText()).toContain("redactFields");
  expect(await page.getByRole("button", { name: "Copy as curl" }).isDisabled()).toBe(true);
});

test("a redacted body is edited by a patch, so the hidden value is still sent", async () => {
  const { page, shown } = await payloadOf('{"card":"4242424242","total":1}', { to: "shop/cards" });
  expect(await shown()).toContain('"card": "[REDACTED]"');
  await press(page, "Edit and replay");
  await page.getByRole("textbox", { name: "JSON merge patch" }).fill('{"total": 7310942286650118913}');
  await press(page, "Send replay");
  await sees(page, "1 line differs");
  expect(rig.target.requests.at(-1).body.toString()).toBe('{"card":"4242424242","total":7310942286650118913}');
});
