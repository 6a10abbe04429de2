import type { WebhookEvent } from "../log/records/event.ts";
import type { SubscriptionRoute } from "../routes/route.ts";
import { evaluateFilter, type Verdict } from "./filter.ts";
import { Payload } from "./payload.ts";

/** Whether a subscription gets an event: by its source, its type, and last its filter. Never throws. */
export function matchSubscription(route: SubscriptionRoute, event: WebhookEvent, body: Buffer): Verdict {
  if (!listensTo(route, event)) return false;
  if (route.eventTypes && !route.eventTypes.some((pattern) => matchesType(pattern, event.type))) return false;
  return route.filter ? evaluateFilter(route.filter, event, new Payload(body, event.contentType)) : true;
}

/** A pattern is exact, or a prefix ending in `*`. Only `*` itself matches an event without a type. */
export function matchesType(pattern: string, type = ""): boolean {
  return pattern.endsWith("*") ? type.startsWith(pattern.slice(0, -1)) : pattern === type;
}

export function listensTo(
  route: SubscriptionRoute,
  { namespace, namespaceUid, source }: Pick<WebhookEvent, "namespace" | "namespaceUid" | "source">,
): boolean {
  // A recreated namespace has its predecessor's name, and none of its data.
  if (route.namespace === namespace && route.namespaceUid !== namespaceUid) return false;
  return route.sources ? route.sources.includes(`${namespace}/${source}`) : route.namespace === namespace;
}
