import { expect, test } from "vitest";
import { checkSpec } from "../../../src/resources/check-spec.ts";
import { replay, secret, source, subscription } from "./rig.ts";

/** `begin()` gives a fresh `{ namespace, apply(...objects), remove(object), open() }`. */
export function resourcesConformance(begin) {
  async function setUp() {
    const world = await begin();
    const resources = await world.open();
    const find = (kind = "WebhookSubscription", name = "billing", from = resources) =>
      from.get(kind, world.namespace, name);
    const created = async (object) => {
      await world.apply(object);
      await expect.poll(() => find(object.kind, object.metadata.name)).toBeDefined();
      return find(object.kind, object.metadata.name);
    };
    return { ...world, resources, find, created, here: { namespace: world.namespace } };
  }

  test("tells of a resource as it comes, changes and goes", async () => {
    const { resources, apply, remove, find, created, here, namespace } = await setUp();
    const heard = [];
    resources.onChange(
      (change) => change.kind === "WebhookSubscription" && change.namespace === namespace && heard.push(change.uid),
    );
    const first = await created(subscription("billing", {}, here));
    expect(first).toMatchObject({ generation: 1, spec: { mode: "async", retryPolicy: { maxRetries: 5 } } });
    // Both adapters give every default, so checking adds none.
    expect(checkSpec(first.kind, first.spec).spec).toEqual(first.spec);
    expect([...resources.list("WebhookSubscription")]).toContain(first);
    await expect.poll(() => resources.namespaceUid(namespace)).toMatch(/^[-0-9a-f]{36}$/);

    await apply(subscription("billing", {}, { ...here, annotations: { "hooktender.dev/retry-now": "1", other: "x" } }));
    await expect.poll(() => find().annotations).toEqual({ "hooktender.dev/retry-now": "1" });
    expect(find().generation).toBe(1);
    await apply(subscription("billing", { suspend: true }, here));
    await expect.poll(() => find()).toMatchObject({ uid: first.uid, generation: 2 });
    await remove(subscription("billing", {}, here));
    await expect.poll(() => resources.withUid(first.uid)).toBeUndefined();
    expect(heard).toEqual(Array(4).fill(first.uid));
  });

  test("keeps identity and status across a restart, and gives a namesake neither", async () => {
    const { resources, open, remove, apply, find, created, here } = await setUp();
    const first = await created(subscription("billing", {}, here));
    expect(await resources.writeStatus(first, { observedGeneration: 1, partition: 1, target: "x" })).toBe(true);
    const status = { observedGeneration: 1, partition: 2, target: undefined };
    expect(await resources.writeStatus(first, status)).toBe(true);
    expect(find().status).toEqual(status);
    expect(await resources.writeStatus(first, status)).toBe(false);
    await resources.stop();

    const again = await open();
    const current = () => find(undefined, undefined, again);
    expect(current()).toEqual({ ...first, status });
    await remove(subscription("billing", {}, here));
    await expect.poll(current).toBeUndefined();
    await apply(subscription("billing", {}, here));
    await expect.poll(current).toBeDefined();
    expect(current().uid).not.toBe(first.uid);
    expect(await again.writeStatus(first, status)).toBe(false);
    expect(current().status?.partition).toBeUndefined();
  });

  test("sees a Secret only while it is labelled", async () => {
    const { resources, apply, created, here, namespace } = await setUp();
    const value = (name) => resources.secret(namespace, name)?.data.get("key").toString();
    await apply(secret("hidden", { key: "a" }, { ...here, labels: {} }), secret("shown", { key: "b" }, here));
    await expect.poll(() => value("shown")).toBe("b");
    expect(value("hidden")).toBeUndefined();
    await apply(secret("shown", { key: "b" }, { ...here, labels: { "hooktender.dev/secret": "false" } }));
    await expect.poll(() => value("shown")).toBeUndefined();
    expect(resources.hasSource(namespace)).toBe(false);
    await created(source("orders", {}, here));
    expect(resources.hasSource(namespace)).toBe(true);
  });

  test("deletes a Replay for good, and records Events", async () => {
    const { resources, open, find, created, here, recorded } = await setUp();
    const made = await created(replay("again", {}, here));
    await resources.recordEvent(made, { type: "Warning", reason: "Tried", message: "A few words" });
    expect(await recorded()).toContain("A few words");
    await resources.deleteReplay(made);
    await expect.poll(() => find("Replay", "again")).toBeUndefined();
    await resources.deleteReplay(made);
    await resources.stop();
    expect(find("Replay", "again", await open())).toBeUndefined();
  });

  test("leads until told to stop", async () => {
    const { resources } = await setUp();
    const stopping = new AbortController();
    let spell;
    const leading = resources.lead((signal) => {
      spell = signal;
      return new Promise((resolve) => signal.addEventListener("abort", resolve));
    }, stopping.signal);
    await expect.poll(() => spell?.aborted).toBe(false);
    stopping.abort();
    await leading;
    expect(spell.aborted).toBe(true);
  });
}
