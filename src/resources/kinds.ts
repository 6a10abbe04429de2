import type { z } from "zod";
import { replaySpec, replayStatus } from "./replay.ts";
import { sourceSpec, sourceStatus } from "./source.ts";
import { subscriptionSpec, subscriptionStatus } from "./subscription.ts";

export const GROUP = "hooktender.dev";
export const VERSION = "v1alpha1";
export const API_VERSION = `${GROUP}/${VERSION}`;

/** Only Secrets with this label set to "true" are seen, so that creating a resource is no way to use any other. */
export const SECRET_LABEL = `${GROUP}/secret`;
export const RETRY_NOW_ANNOTATION = `${GROUP}/retry-now`;

export const KINDS = {
  WebhookSubscription: {
    plural: "webhooksubscriptions",
    shortNames: ["whsub"],
    description: "A way out: sends the events that it matches to one target, signed and retried.",
    spec: subscriptionSpec,
    status: subscriptionStatus,
  },
  WebhookSource: {
    plural: "webhooksources",
    shortNames: ["whsrc"],
    description: "A way in: takes events at /webhook/NAMESPACE/NAME.",
    spec: sourceSpec,
    status: sourceStatus,
  },
  Replay: {
    plural: "replays",
    shortNames: ["whreplay"],
    description: "Sends stored events to a subscription again, once.",
    spec: replaySpec,
    status: replayStatus,
  },
};

export type Kind = keyof typeof KINDS;
export type SpecOf<K extends Kind> = z.output<(typeof KINDS)[K]["spec"]>;
export type StatusOf<K extends Kind> = z.output<(typeof KINDS)[K]["status"]>;

export const KIND_NAMES = Object.keys(KINDS) as Kind[];
