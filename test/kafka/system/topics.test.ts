import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { digestOf } from "../../faults/targets.ts";
import { signedSubscription } from "../../support/manifests.ts";
import { otherClient, settingsOf } from "../log/clients.ts";
import { idsAt, install, publishMany, targetFor } from "./rig.ts";

const DAY_MS = 86_400_000;
const backlogOf = (dispatcher) => dispatcher.metric("hooktender_backlog_events");

test("topics keep events for a week whatever --retention says, and take bodies of the largest size", async () => {
  const installation = await install({ flags: { retention: "1h" } });
  const { topics, dispatcher } = installation;
  const target = await targetFor(() => 403);
  const spec = { timeout: "60s", retryPolicy: { maxRetries: 1, initialDelay: "10ms" } };
  await installation.apply([signedSubscription("billing", target.url, { ...spec, suspend: true })]);
  const admin = await otherClient(installation.flags.brokers, "admin");
  const keeping = async (topic) => {
    const settings = await settingsOf(admin, topic);
    return settings["cleanup.policy"] === "compact" ? "compact" : settings["retention.ms"] / DAY_MS;
  };
  const deadLetters = topics.deadLetters("shop");
  const kept = await Promise.all([topics.events, topics.pending, deadLetters, topics.replays].map(keeping));
  expect(kept).toEqual([7, "compact", 30, 30]);

  // Together they are far more than one batch may hold.
  const bodies = Array.from({ length: 8 }, () => randomBytes(1024 * 1024));
  await publishMany(installation, bodies.length, (number) => bodies[number]);
  await expect.poll(() => backlogOf(dispatcher)).toBe(bodies.length);
  await dispatcher.stop("SIGTERM");
  dispatcher.wipe();
  await dispatcher.start();
  await installation.apply([signedSubscription("billing", target.url, spec)]);
  const digests = (buffers) => buffers.map((buffer) => digestOf("", buffer)).sort();
  const lettered = async () => digests((await installation.records(deadLetters)).map(({ value }) => value));
  await expect.poll(lettered, { interval: 500 }).toEqual(digests(bodies));
  expect(digests(target.requests.map(({ body }) => body))).toEqual(digests([...bodies, ...bodies]));
});

test("without its dead-letter topic a delivery stays parked and holds only its key, across a restart", async () => {
  const installation = await install();
  const { controller, dispatcher } = installation;
  const topic = installation.topics.deadLetters("shop");
  const target = await targetFor(({ body }) => (String(body) === "doomed" ? 410 : 200));
  await installation.apply([signedSubscription("billing", target.url, { ordering: "key", timeout: "60s" })]);
  await controller.stop("SIGTERM");
  await (await otherClient(installation.flags.brokers, "admin")).deleteTopics({ topics: [topic] });
  await expect.poll(() => installation.log.partitionCount(topic).catch(() => "gone")).toBe("gone");

  const publish = (body, key) => installation.publish(body, { headers: { "x-ordering-key": key } });
  const received = () => target.requests.map(({ body }) => String(body));
  await publish("doomed", "a");
  await publish("behind", "a");
  await expect.poll(() => dispatcher.output()).toMatch("it stays parked");
  await dispatcher.stop("SIGTERM");
  dispatcher.wipe();
  await dispatcher.start();
  await publish("other", "b");
  await expect.poll(received).toEqual(["doomed", "other"]);
  await expect.poll(() => backlogOf(dispatcher)).toBe(2);

  await controller.start();
  await expect.poll(received).toEqual(["doomed", "other", "behind"]);
  expect((await installation.records(topic)).map(({ value }) => String(value))).toEqual(["doomed"]);
});

test("the data plane restarts without a controller, and a lost config topic deletes no subscription", async () => {
  const installation = await install();
  const { controller, ingest, dispatcher, topics } = installation;
  const target = await targetFor();
  const retryPolicy = { maxRetries: 1000, initialDelay: "200ms", maxDelay: "200ms" };
  await installation.apply([signedSubscription("billing", target.url, { retryPolicy, timeout: "60s" })]);
  await controller.stop("SIGTERM");
  await Promise.all([ingest.stop(), dispatcher.stop("SIGTERM")]);
  dispatcher.wipe();
  await Promise.all([ingest.restart(), dispatcher.restart()]);
  const first = await installation.publish("first");
  await expect.poll(() => idsAt(target)).toEqual([first.id]);

  target.answer = () => 403;
  const waiting = await installation.publish("waiting");
  await expect.poll(() => backlogOf(dispatcher)).toBe(1);
  await (await otherClient(installation.flags.brokers, "admin")).deleteTopics({ topics: [topics.config] });
  // One that ingest still takes is routed by the config it had, not stored as unmatched.
  const answers = [];
  const publishAgain = async () => {
    answers.push(await installation.publish("meanwhile"));
    return answers.at(-1).status;
  };
  await expect.poll(publishAgain, { interval: 250 }).toBe(503);
  expect(answers.slice(0, -1).filter(({ subscriptions }) => subscriptions !== 1)).toEqual([]);
  await dispatcher.stop("SIGTERM");
  await dispatcher.start();

  target.requests.length = 0;
  target.answer = () => 200;
  await controller.start();
  await expect.poll(publishAgain, { interval: 250 }).toBe(202);
  const owed = [waiting, ...answers].flatMap(({ id }) => id ?? []);
  await expect.poll(() => idsAt(target).sort()).toEqual(owed.sort());
  expect(await installation.records(topics.deadLetters("shop"))).toEqual([]);
});
