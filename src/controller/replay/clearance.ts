import { replayProblem } from "../../replay/rules.ts";
import { isObject } from "../../resources/check-spec.ts";
import type { Routes, SubscriptionRoute } from "../../routes/route.ts";
import type { Surroundings } from "../compile/compilation.ts";
import { reachOf } from "../compile/reach.ts";
import { conditionOf } from "../conditions.ts";
import type { Resources } from "../port.ts";
import type { Plan } from "./plan.ts";

export interface Obstacle {
  reason: string;
  message: string;
  /** What it takes to pass: `time` alone, `resuming` what was suspended, or `mending` something. */
  needs: "time" | "resuming" | "mending" | "anotherReplay";
}

export interface ClearanceOptions {
  resources: Resources;
  routes: Routes;
  guard: Surroundings["guard"];
  hasAllowedCidrs?: boolean;
}

export type Clearance = { route: SubscriptionRoute; obstacle?: undefined } | { obstacle: Obstacle };

/** The route to replay by, or why the Replay cannot go on just now. */
export function clearanceOf(plan: Plan, options: ClearanceOptions): Clearance {
  const { resources, routes } = options;
  const { replay, spec } = plan;
  const blocked = (reason: string, needs: Obstacle["needs"], message: string): Clearance => ({
    obstacle: { reason, needs, message },
  });
  const present = resources.withUid(replay.uid)?.spec;
  if (isObject(present) && present.suspend === true)
    return blocked("Suspended", "resuming", "Suspended: nothing more is queued until spec.suspend is cleared");
  const unreachable = reachObstacle(plan, options);
  if (unreachable) return { obstacle: unreachable };

  const title = `WebhookSubscription ${spec.subscription}`;
  const subscription = resources.get("WebhookSubscription", replay.namespace, spec.subscription);
  if (!subscription)
    return blocked("SubscriptionNotFound", "mending", `${title} does not exist; the Replay runs once it does`);
  const waitingFor = routes.waitingFor();
  if (waitingFor) return blocked("Progressing", "time", `Waiting for ${waitingFor}`);
  // A fix is often applied together with the Replay, and must reach the dispatchers first.
  const route = routes.subscription(subscription.uid);
  const ready = conditionOf(subscription, "Ready");
  const { generation } = subscription;
  if (route?.generation !== generation || ready?.observedGeneration !== generation || ready.reason === "Progressing")
    return blocked("Progressing", "time", `Waiting for ${title} to be routed`);
  if (route.broken !== undefined)
    return blocked("SubscriptionBroken", "mending", `${title} cannot be used until this is mended: ${route.broken}`);
  const problem = replayProblem(route, plan.terms);
  if (problem)
    return blocked(
      problem.reason,
      problem.reason.endsWith("NotAllowed") ? "mending" : "anotherReplay",
      problem.message,
    );
  if (route.suspended && !spec.dryRun)
    return blocked("SubscriptionSuspended", "resuming", `${title} is suspended; the Replay runs once it is resumed`);
  return { route };
}

function reachObstacle({ replay, terms }: Plan, options: ClearanceOptions): Obstacle | undefined {
  if (terms.url === undefined) return undefined;
  const { resources, guard, hasAllowedCidrs = false } = options;
  const { problem } = reachOf(terms.url, replay.namespace, {
    origin: resources.origin,
    guard,
    hasAllowedCidrs,
    get: resources.get.bind(resources),
    hasSource: resources.hasSource.bind(resources),
    secret: resources.secret.bind(resources),
    service: resources.service.bind(resources),
  });
  if (!problem || problem.effect === "warns") return undefined;
  const { reason, message, passing } = problem;
  return { reason, message: `spec.target.url: ${message}`, needs: passing ? "mending" : "anotherReplay" };
}
