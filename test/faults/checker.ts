/**
 * Judges a run from what could be seen from outside. Times are Unix milliseconds.
 *
 * - `partitions`: subscription name to partition. `ordered`: the names of those with `ordering: key`.
 * - `publications`: `{ id, digest, subscriptions, orderingKey, startedAt, endedAt }`, one for each event, in the order
 *   that each key's events were published. `id` is absent if it was never acknowledged.
 * - `requests`: `{ subscription, id, digest, sentAt, receivedAt, answeredAt, accepted }`. `sentAt` is in whole seconds.
 * - `deadLetters`: `{ subscription, id, digest, at }`.
 * - `faults`: `{ kind, at, until, interrupts, disturbsPublishing }`. `interrupts` lists the partitions whose owner was stopped
 *   without a handover.
 */
export function check(run) {
  const { deliveries, altered, unacknowledged } = gather(run);
  const all = [...deliveries.values()];
  const duplicates = explainDuplicates(run, all);
  return {
    acknowledged: run.publications.filter(({ id }) => id).length,
    deliveries: all.length,
    deadLettered: all.filter(({ letters }) => letters.length > 0).length,
    repeatedDeadLetters: all.filter(({ letters }) => letters.length > 1).length,
    unacknowledged,
    duplicates: duplicates.count,
    faults: duplicates.faults,
    violations: {
      lost: all.filter((delivery) => settledAt(delivery) === Number.POSITIVE_INFINITY).map(nameOf),
      altered,
      outOfOrder: findOutOfOrder(all, run.ordered),
      deadLetteredUnrefused: all
        .filter(({ letters, requests }) => letters.length > 0 && requests.every(({ accepted }) => accepted))
        .map(nameOf),
      unexplainedDuplicates: duplicates.unexplained,
    },
  };
}

export const NO_VIOLATIONS = {
  lost: [],
  altered: [],
  outOfOrder: [],
  deadLetteredUnrefused: [],
  unexplainedDuplicates: [],
};

/** Sending stops when a write has waited 2 s, and the end of a parked delivery takes two writes in a row. */
const UNRECORDED_MS = 4000;
/** For bytes that are in a socket's buffer when their sender is stopped, or that a busy process has yet to read. */
const TRANSIT_MS = 1000;

const nameOf = ({ subscription, id }) => `${subscription}/${id}`;
const acceptances = ({ requests }) => requests.filter(({ accepted }) => accepted);

function settledAt(delivery) {
  const answers = acceptances(delivery).map(({ answeredAt }) => answeredAt);
  return Math.min(...answers, ...delivery.letters.map(({ at }) => at));
}

function gather({ publications, requests, deadLetters }) {
  const deliveries = new Map();
  const published = new Set(publications.map(({ digest }) => digest));
  const acknowledged = new Set(publications.map(({ id }) => id));
  for (const publication of publications) {
    const { id } = publication;
    for (const subscription of id ? publication.subscriptions : []) {
      deliveries.set(nameOf({ subscription, id }), { subscription, id, publication, requests: [], letters: [] });
    }
  }
  const altered = new Set();
  const unacknowledged = new Set();
  const file = (seen, list) => {
    const delivery = deliveries.get(nameOf(seen));
    delivery?.[list].push(seen);
    // A publish that failed may have been stored all the same, under an id that its publisher never learnt.
    const isStray = !acknowledged.has(seen.id) && published.has(seen.digest);
    if (isStray) unacknowledged.add(seen.id);
    else if (delivery?.publication.digest !== seen.digest) altered.add(nameOf(seen));
  };
  for (const request of requests) file(request, "requests");
  for (const letter of deadLetters) file(letter, "letters");
  return { deliveries, altered: [...altered], unacknowledged: unacknowledged.size };
}

/** Not even a first try of an event may arrive before the last one of its key was accepted or dead-lettered. */
function findOutOfOrder(deliveries, ordered) {
  const freeAt = new Map();
  const early = [];
  for (const delivery of deliveries) {
    const { subscription, publication, requests } = delivery;
    if (publication.orderingKey === undefined || !ordered.includes(subscription)) continue;
    const key = `${subscription}/${publication.orderingKey}`;
    const before = freeAt.get(key) ?? 0;
    if (requests.some(({ receivedAt }) => receivedAt < before)) early.push(nameOf(delivery));
    // A lost event is reported as that, and does not make all that follow it early.
    if (Number.isFinite(settledAt(delivery))) freeAt.set(key, Math.max(before, settledAt(delivery)));
  }
  return early;
}

/** Each fault may repeat, once, each delivery that it put at risk. The number of those is its bound. */
function explainDuplicates(run, deliveries) {
  // An interruption is the likelier cause, so it is charged first.
  const likeliestFirst = run.faults.toSorted((a, b) => Number(!a.interrupts) - Number(!b.interrupts));
  const faults = likeliestFirst.map((fault) => ({ fault, isAtRisk: riskOf(fault, run), bound: 0, duplicates: 0 }));
  const unexplained = [];
  let count = 0;
  for (const delivery of deliveries) {
    const accepted = acceptances(delivery);
    let repeats = Math.max(0, accepted.length - 1);
    count += repeats;
    for (const each of faults) {
      if (!each.isAtRisk(delivery, accepted)) continue;
      each.bound++;
      if (repeats === 0) continue;
      each.duplicates++;
      repeats--;
    }
    if (repeats > 0) unexplained.push(nameOf(delivery));
  }
  return {
    count,
    unexplained,
    faults: faults.map(({ fault, bound, duplicates }) => ({ ...fault, bound, duplicates })),
  };
}

function riskOf({ at, until, interrupts = [], disturbsPublishing }, { partitions, requests }) {
  // An owner that could not write had stopped sending, so its last moments may lie well before the fault.
  const lastSentAt = new Map(interrupts.map((partition) => [partition, 0]));
  for (const { subscription, receivedAt } of interrupts.length > 0 ? requests : []) {
    const partition = partitions[subscription];
    if (receivedAt <= at && receivedAt > lastSentAt.get(partition)) lastSentAt.set(partition, receivedAt);
  }
  return ({ subscription, publication }, accepted) => {
    // A write or publish whose answer is lost is made again, and a change of owner between the two copies lets both through.
    if (disturbsPublishing && publication.startedAt <= until && publication.endedAt >= at) return true;
    const lastSent = lastSentAt.get(partitions[subscription]);
    if (lastSent === undefined) return false;
    const from = (lastSent || at) - UNRECORDED_MS - TRANSIT_MS;
    // A dead sender's requests can sit for seconds in the queue of a busy target's listening socket.
    const wasSent = ({ sentAt, receivedAt }) => sentAt <= at || receivedAt <= at + TRANSIT_MS;
    return accepted.some((request) => request.answeredAt >= from && wasSent(request));
  };
}
