import { hash } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { startTarget } from "../support/target.ts";
import { seededRandom } from "./random.ts";

export const digestOf = (contentType, body) => `${contentType} ${hash("sha1", body, "base64")}`;

/** Each gives a status, or "reset". A subscription is named after its behaviour, as in `flaky-2`. */
const BEHAVIOURS = {
  steady: () => 200,
  flaky({ random, down }) {
    if (down) return 503;
    return random.chance(0.1) ? random.pick([500, 503, 429, "reset"]) : 200;
  },
  /** Now and then for longer than a delivery may hold back the offset. */
  slow: ({ random }) => delay(random.chance(0.03) ? random.between(1100, 1500) : random.between(1, 30), 200),
  /** Always for longer than that. */
  holding: () => delay(2000, 200),
  /** The same events every time, some for good at once and some until their retries are used up. */
  refusing: ({ body }) => ({ 0: 410, 1: 403 })[hash("sha1", body, "buffer")[0] % 32] ?? 200,
};

/** One server for all subscriptions, which keeps what the checker needs of each request. */
export async function startTargets(seed) {
  const random = seededRandom(seed, "targets");
  const server = await startTarget(async ({ url, headers, body, at }, response) => {
    server.requests.length = 0;
    const subscription = url.slice(1);
    const digest = digestOf(headers["content-type"], body);
    const sentAt = 1000 * Number(headers["webhook-timestamp"]);
    const request = { subscription, id: headers["webhook-id"], digest, sentAt, receivedAt: at, accepted: false };
    targets.requests.push(request);
    const status = await BEHAVIOURS[subscription.split("-")[0]]({ random, body, down: targets.flakyAreDown });
    request.answeredAt = Date.now();
    // Like a server that abandons its work when the caller hangs up.
    request.accepted = status === 200 && !response.destroyed;
    if (request.accepted) targets.accepted.add(`${subscription}/${request.id}`);
    if (status !== "reset") return status;
    response.destroy();
    return undefined;
  });
  const targets = { url: server.url, requests: [], accepted: new Set(), flakyAreDown: false, stop: server.stop };
  return targets;
}
