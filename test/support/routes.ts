export function subscriptionRoute(overrides = {}) {
  const { url = "http://127.0.0.1:1/", target, retryPolicy, ...rest } = overrides;
  const name = rest.name ?? "billing";
  return {
    kind: "subscription",
    uid: `uid-${name}`,
    namespace: "shop",
    namespaceUid: "uid-shop",
    name,
    generation: 1,
    partition: 0,
    mode: "async",
    fallback: "none",
    suspended: false,
    pauses: [],
    target: { url, urlIsSecret: false, method: "POST", headers: [], ...target },
    signingSecrets: [],
    services: [],
    timeoutMs: 5000,
    retryPolicy: {
      maxRetries: 5,
      initialDelayMs: 60_000,
      multiplier: 2,
      maxDelayMs: 21_600_000,
      jitterPercent: 10,
      noRetryStatuses: [410],
      maxAgeMs: 88_260_000,
      ...retryPolicy,
    },
    circuitBreaker: { errorThresholdPercentage: 50, resetTimeoutMs: 10_000, volumeThreshold: 10 },
    ordering: "none",
    maxConcurrency: 32,
    maxBacklogBytes: 2 ** 30,
    replay: { allowedTargets: [], allowEdits: false },
    alerts: [],
    ...rest,
  };
}

export function sourceRoute(overrides = {}) {
  const name = overrides.name ?? "orders";
  return {
    kind: "source",
    uid: `uid-source-${name}`,
    namespace: "shop",
    namespaceUid: "uid-shop",
    name,
    generation: 1,
    partition: 0,
    rateLimitPerMinute: 0,
    schemas: [],
    forwardHeaders: [],
    redactFields: [],
    allowCIDRs: [],
    allowedNamespaces: [],
    alerts: [],
    services: [],
    ...overrides,
    auth: { type: "none", secrets: [], toleranceMs: 300_000, ...overrides.auth },
  };
}

export function webhookEvent(overrides = {}) {
  return {
    id: "evt_1",
    requestId: "req_1",
    namespace: "shop",
    namespaceUid: "uid-shop",
    source: "orders",
    type: "order.created",
    receivedAt: Date.now(),
    method: "POST",
    contentType: "application/json",
    headers: { "content-type": "application/json" },
    trace: { traceparent: "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01" },
    ...overrides,
  };
}

/** Routes that a test edits directly, in place of a config topic. */
export class EditableRoutes {
  position = { epoch: 1, offset: 0 };
  staleBecause = undefined;
  #routes = new Map();
  #listeners = new Set();

  constructor(...routes) {
    for (const route of routes) this.set(route);
  }

  set(route) {
    const before = this.#routes.get(route.uid);
    this.#routes.set(route.uid, route);
    this.#announce({ before, after: route });
  }

  delete(uid) {
    const before = this.#routes.get(uid);
    this.#routes.delete(uid);
    this.#announce({ before });
  }

  waitingFor() {
    return this.staleBecause;
  }

  source(namespace, name) {
    return [...this.all()].find((each) => each.kind === "source" && each.namespace === namespace && each.name === name);
  }

  subscription(uid) {
    return this.#routes.get(uid);
  }

  all() {
    return this.#routes.values();
  }

  isDeleted(uid, routedAt) {
    return !this.#routes.has(uid) && this.position.offset >= routedAt.offset;
  }

  onChange(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #announce(change) {
    this.position = { epoch: 1, offset: this.position.offset + 1 };
    for (const listener of this.#listeners) listener([change]);
  }
}
