import type { Condition } from "../resources/fields.ts";
import type { Resource } from "./port.ts";

const MAX_MESSAGE_CHARACTERS = 1000;

export type Finding = Pick<Condition, "type" | "status" | "reason" | "message">;

export function conditionOf(resource: Resource, type: string): Condition | undefined {
  return resource.status?.conditions?.find((condition) => condition.type === type);
}

/** The resource's next conditions: just these findings. A transition time moves only when the status flips. */
export function conditionsFrom(findings: Finding[], resource: Resource, nowMs: number): Condition[] {
  return findings.map(({ type, status, reason, message }) => {
    const before = conditionOf(resource, type);
    return {
      type,
      status,
      reason,
      message: shortened(message),
      observedGeneration: resource.generation,
      lastTransitionTime: before?.status === status ? before.lastTransitionTime : timestampOf(nowMs),
    };
  });
}

/** In whole seconds, as Kubernetes writes times. */
export function timestampOf(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(/\.\d+Z$/, "Z");
}

/** Half a surrogate pair would come back from the API server changed, and be written again for ever. */
export function shortened(message: string): string {
  const cut = message.length > MAX_MESSAGE_CHARACTERS ? `${message.slice(0, MAX_MESSAGE_CHARACTERS)}…` : message;
  return Buffer.from(cut).toString();
}
