import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { ADMIN_KEY, runLocally } from "../support/hooktender.ts";
import { basics } from "../support/manifests.ts";
import { startTarget } from "../support/target.ts";
import { launchBrowser, openTab } from "./browser.ts";

/** One server, target and browser for a test file. A test fails if one of its tabs had a fault. */
export function useConsole(manifestsFor, flags) {
  let browser;
  const tabs = [];
  const rig = {
    async openUrl(url, options) {
      tabs.push(await openTab(browser, url, options));
      return tabs.at(-1).page;
    },
    /** Signed in, at a view such as `/deliveries`. */
    async open(view, options) {
      const page = await rig.openUrl(`${rig.server.managementUrl}/#key=${ADMIN_KEY}`, options);
      await page.getByRole("navigation", { name: "Views" }).waitFor();
      await visit(page, view);
      return page;
    },
    /** Publishes an event, and resolves with its entry once that is in `state`. */
    async entryOf(body, { type, state, headers, to }) {
      const { id } = await rig.server.publish(body, {
        to,
        headers: { ...(type && { "x-event-type": type }), ...headers },
      });
      const find = async () => (await rig.server.api(`/logs?eventId=${id}&state=${state}`)).items[0];
      return rig.server.until(`an entry that is ${state}`, find);
    },
  };
  beforeAll(async () => {
    rig.target = await startTarget();
    [browser, rig.server] = await Promise.all([
      launchBrowser(),
      runLocally([...basics(), ...manifestsFor(rig.target.url)], flags),
    ]);
  });
  afterEach(async () => {
    const used = tabs.splice(0);
    await Promise.all(used.map(({ page }) => page.context().close()));
    expect(used.flatMap(({ faults }) => faults)).toEqual([]);
  });
  afterAll(() => Promise.all([browser?.close(), rig.server?.stop(), rig.target?.stop()]));
  return rig;
}

export function visit(page, view) {
  return page.evaluate((hash) => {
    location.hash = hash;
  }, view);
}

export function press(page, name) {
  return page.getByRole("button", { name, exact: true }).click();
}

export function sees(page, text) {
  return page.getByText(text).first().waitFor();
}

export function answerWith(status, body, headers) {
  return (_, response) => void response.writeHead(status, headers).end(body);
}
