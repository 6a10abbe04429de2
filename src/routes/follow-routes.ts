import { isDeepStrictEqual } from "node:util";
import type { ConfigPosition } from "../log/records/event.ts";
import { hasReached, ROUTE_KEY_PREFIX, routeKey } from "./config-record.ts";
import { ConfigTopic, type ConfigTopicOptions } from "./config-topic.ts";
import { Listeners } from "./listeners.ts";
import type { Route, RouteChange, Routes, SourceRoute, SubscriptionRoute } from "./route.ts";

export function followRoutes(options: ConfigTopicOptions): Routes & { stop(): Promise<void> } {
  return new FollowedRoutes(options);
}

/** Moves from one complete, readable config to the next, and keeps the last one for as long as there is no other. */
class FollowedRoutes implements Routes {
  position: ConfigPosition | undefined;
  readonly #topic: ConfigTopic;
  readonly #listeners: Listeners<RouteChange[]>;
  readonly #byUid = new Map<string, Route>();
  readonly #sources = new Map<string, SourceRoute>();
  readonly #unapplied = new Set<string>();
  #incomplete: string | undefined;

  constructor(options: ConfigTopicOptions) {
    this.#listeners = new Listeners(options.logger);
    this.#topic = new ConfigTopic(options, (changed, fromStart) => {
      for (const key of changed) this.#unapplied.add(key);
      if (fromStart) for (const uid of this.#byUid.keys()) this.#unapplied.add(routeKey(uid));
      const incomplete = this.#topic.incomplete();
      if (incomplete && incomplete !== this.#incomplete) options.logger.info({ for: incomplete }, "Waiting for routes");
      this.#incomplete = incomplete;
      if (!incomplete) this.#apply();
    });
  }

  waitingFor(): string | undefined {
    return this.#topic.outOfTouch() ?? this.#incomplete;
  }

  source(namespace: string, name: string): SourceRoute | undefined {
    return this.#sources.get(`${namespace}/${name}`);
  }

  subscription(uid: string): SubscriptionRoute | undefined {
    const route = this.#byUid.get(uid);
    return route?.kind === "subscription" ? route : undefined;
  }

  all(): Iterable<Route> {
    return this.#byUid.values();
  }

  isDeleted(uid: string, routedAt: ConfigPosition): boolean {
    return !this.#byUid.has(uid) && hasReached(this.position, routedAt);
  }

  onChange(listener: (changes: RouteChange[]) => void): () => void {
    return this.#listeners.add(listener);
  }

  stop(): Promise<void> {
    return this.#topic.stop();
  }

  #apply(): void {
    const { position, entries } = this.#topic;
    const changes: RouteChange[] = [];
    for (const key of this.#unapplied) {
      if (!key.startsWith(ROUTE_KEY_PREFIX)) continue;
      const before = this.#byUid.get(key.slice(ROUTE_KEY_PREFIX.length));
      const entry = entries.get(key);
      if (!isDeepStrictEqual(before, entry?.route)) changes.push({ before, after: entry?.route });
      // Resealed, not changed: hold one copy.
      else if (entry) entry.route = before;
    }
    this.#unapplied.clear();
    if (changes.length === 0 && isDeepStrictEqual(position, this.position)) return;
    for (const change of changes) this.#index(change);
    this.position = position;
    this.#listeners.tell(changes);
  }

  #index({ before, after }: RouteChange): void {
    if (before) this.#byUid.delete(before.uid);
    // A recreated source's route can arrive before its predecessor's tombstone.
    if (before && this.source(before.namespace, before.name) === before) {
      this.#sources.delete(`${before.namespace}/${before.name}`);
    }
    if (after) this.#byUid.set(after.uid, after);
    if (after?.kind === "source") this.#sources.set(`${after.namespace}/${after.name}`, after);
  }
}
