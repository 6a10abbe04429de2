import { setTimeout as delay } from "node:timers/promises";
import { signedSubscription } from "../support/manifests.ts";
import { until } from "../testbed/processes.ts";
import { check } from "./checker.ts";
import { createPublishers } from "./publishers.ts";
import { digestOf, startTargets } from "./targets.ts";

const QUICK_RETRIES = { initialDelay: "100ms", maxDelay: "1s" };
const COMMON = {
  // A timeout repeats a delivery with no fault of ours, so a busy machine must not cause one.
  timeout: "60s",
  retryPolicy: { ...QUICK_RETRIES, maxRetries: 50 },
  circuitBreaker: { resetTimeout: "1s" },
};
/** By the behaviour of the target. */
const SPECS = {
  steady: {},
  flaky: { ordering: "key" },
  slow: { ordering: "key" },
  holding: { maxConcurrency: 500 },
  refusing: { ordering: "key", retryPolicy: { ...QUICK_RETRIES, maxRetries: 2 } },
};

/** Publishers and targets around an installation, and the record of what they saw. */
export async function startTraffic(installation, seed) {
  const targets = await startTargets(seed);
  const publishers = createPublishers({ seed, ingestUrls: installation.ingests().map(({ url }) => url) });
  const partitions = {};
  const ordered = [];
  const faults = [];

  async function deadLetters() {
    const records = await until("the dead letters", () =>
      installation.records(installation.topics.deadLetters("shop")),
    );
    return records.map(({ headers, value, timestamp }) => ({
      subscription: headers.subscription,
      id: headers["event-id"],
      digest: digestOf(headers["content-type"], value),
      at: timestamp,
    }));
  }

  /** Until nothing is owed, or the targets have seen nothing for `quietMs`. */
  async function drain(quietMs) {
    let owed = publishers.publications.flatMap(({ id, subscriptions }) => subscriptions.map((name) => `${name}/${id}`));
    for (const since = Date.now(); ; await delay(500)) {
      const lettered = new Set((await deadLetters()).map(({ subscription, id }) => `${subscription}/${id}`));
      owed = owed.filter((name) => !targets.accepted.has(name) && !lettered.has(name));
      const activeAt = Math.max(since, targets.requests.at(-1)?.receivedAt ?? 0);
      if (owed.length === 0 || Date.now() - activeAt > quietMs) return;
    }
  }

  return {
    targets,
    publishers,
    partitions,
    faults,
    /** Makes or changes subscriptions. Each is named after a behaviour of targets.ts, and takes the type of its name. */
    async subscribe(names, { eventTypes = [], ...own } = {}) {
      const objects = names.map((name) => {
        const spec = { ...COMMON, ...SPECS[name.split("-")[0]], eventTypes: [name, ...eventTypes], ...own };
        if (spec.ordering === "key") ordered.push(name);
        return signedSubscription(name, `${targets.url}/${name}`, spec);
      });
      const statuses = await installation.apply(objects);
      for (const name of names) partitions[name] = statuses[name].partition;
    },
    /** Notes a fault for the checker while `inject(fault)` runs. */
    async suffer(kind, inject) {
      const fault = { kind, at: Date.now() };
      await inject(fault);
      fault.until ??= Date.now();
      faults.push(fault);
      return fault;
    },
    /** Resolves with the time at which the subscription accepted an event that was first published after `time`. */
    async nextDelivery(subscription, time) {
      const isFresh = ({ startedAt, subscriptions }) => startedAt > time && subscriptions.includes(subscription);
      const from = publishers.publications.findLastIndex(({ startedAt }) => startedAt <= time) + 1;
      const fresh = () => publishers.publications.slice(from).filter(isFresh);
      await until(`a new event at ${subscription}`, () =>
        fresh().some(({ id }) => targets.accepted.has(`${subscription}/${id}`)),
      );
      const ids = new Set(fresh().map(({ id }) => id));
      return targets.requests.find((each) => each.accepted && each.subscription === subscription && ids.has(each.id))
        .answeredAt;
    },
    /** Ends the publishing, lets deliveries finish, and gives the checker's verdict. */
    async judge({ quietMs = 60_000 } = {}) {
      await publishers.finish();
      await drain(quietMs);
      const effects = installation.dispatchers().flatMap((dispatcher) => dispatcher.interruptions());
      const { publications } = publishers;
      const run = { partitions, ordered, publications, requests: targets.requests, deadLetters: await deadLetters() };
      return check({ ...run, faults: [...faults, ...effects] });
    },
    stop: () => Promise.all([publishers.stop(), targets.stop()]),
  };
}

/** For `publishers.start`: events for one of these subscriptions at a time. The list may grow. */
export const oneOf = (names) => (random) => {
  const name = random.pick(names);
  return { type: name, subscriptions: [name] };
};

/** SIGKILL, with what the checker must know of it. */
export async function killDispatcher(dispatcher, fault) {
  fault.at = Date.now();
  await dispatcher.stop();
  fault.interrupts = dispatcher.partitions();
}
