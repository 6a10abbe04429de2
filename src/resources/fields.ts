import { z } from "zod";
import { RESERVED_HEADERS } from "../delivery/headers.ts";
import { DURATION_PATTERN, durationMs } from "./quantities.ts";

/** One check, written for both of its judges: `cel` for the API server and `holds` for everything else. */
export interface Rule<T> {
  cel: string;
  holds(value: T): boolean;
  message: string;
  /** The field of an object that is to blame. */
  field?: string;
}

export function withRules<S extends z.ZodType>(schema: S, ...rules: Rule<z.output<S>>[]): S {
  let checked = schema;
  for (const { holds, message, field } of rules)
    checked = checked.refine(holds, { message, path: field ? [field] : [] });
  const validations = rules.map(({ cel, message, field }) => ({ rule: cel, message, fieldPath: field && `.${field}` }));
  return checked.meta({ "x-kubernetes-validations": validations });
}

export function exactlyOneOf<T>(first: keyof T & string, second: keyof T & string): Rule<T> {
  return {
    cel: `has(self.${first}) != has(self.${second})`,
    holds: (value) => (value[first] === undefined) !== (value[second] === undefined),
    message: `set exactly one of ${first} and ${second}`,
  };
}

/** A rule rather than a `pattern`, so that users read a sentence and not a regular expression. */
function matches(pattern: string, message: string): Rule<string> {
  const expression = new RegExp(pattern);
  return { cel: `self.matches(r"${pattern}")`, holds: (text) => expression.test(text), message };
}

export function textLike(maxLength: number, pattern: string, message: string): z.ZodString {
  return withRules(z.string().max(maxLength), matches(pattern, message));
}

export function duration(min: string, max: string): z.ZodString {
  const [minMs, maxMs] = [durationMs(min), durationMs(max)];
  return withRules(z.string().max(32), {
    cel: `self.matches("${DURATION_PATTERN}") && duration(self) >= duration("${min}") && duration(self) <= duration("${max}")`,
    holds: (text) => durationMs(text) >= minMs && durationMs(text) <= maxMs,
    message: `must be a duration from ${min} to ${max}, written like 250ms, 30s or 1h30m`,
  });
}

export function integer(min: number, max: number): z.ZodInt {
  return z.int().min(min).max(max);
}

const LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?";
const SUBDOMAIN = `${LABEL}([.]${LABEL})*`;
const HEADER_NAME = "[-!#$%&'*+.^_`|~0-9A-Za-z]+";

export const objectName = textLike(253, `^${SUBDOMAIN}$`, "must be a name of lower-case letters, digits, - and .");
export const namespaceName = textLike(63, `^${LABEL}$`, "must be a namespace name of lower-case letters, digits and -");
export const sourceName = textLike(317, `^(${LABEL}/)?${SUBDOMAIN}$`, "must be a source's name, or namespace/name");

export const httpUrl = textLike(
  4096,
  String.raw`^[Hh][Tt][Tt][Pp][Ss]?://[^\x00-\x20\x7f/?#][^\x00-\x20\x7f]*$`,
  "must be a URL that starts with http:// or https:// and holds no spaces or line breaks",
);

export const eventTypePattern = textLike(
  256,
  "^([^*]+[*]?|[*])$",
  "must be an event type, or a prefix with one * at its end",
);
export const jsonPath = textLike(256, "^[^.]+([.][^.]+)*$", "must be field names joined by dots, like data.id");

const validHeaderName = matches(`^${HEADER_NAME}$`, "must be a header name of letters, digits and hyphens");
export const headerName = withRules(z.string().max(256), validHeaderName);
export const settableHeaderName = withRules(z.string().max(256), validHeaderName, {
  cel: `!(self.lowerAscii() in ${JSON.stringify([...RESERVED_HEADERS])})`,
  holds: (name) => !RESERVED_HEADERS.has(name.toLowerCase()),
  message: "is set by Hooktender; choose another header name",
});
export const headerValue = textLike(
  8192,
  String.raw`^[^\x00-\x08\x0a-\x1f\x7f]*$`,
  "must hold no line break or other control character",
);

export const secretRef = z.strictObject({
  name: objectName.describe('A Secret in the same namespace, labelled hooktender.dev/secret: "true".'),
  key: textLike(253, "^[-._a-zA-Z0-9]+$", "must be a Secret key of letters, digits, -, _ and .").describe(
    "The key within the Secret. Its value is trimmed.",
  ),
});
export type SecretRef = z.output<typeof secretRef>;

const alertEvent = z.enum([
  "error",
  "4xx",
  "5xx",
  "timeout",
  "signature_invalid",
  "circuit_open",
  "dead_letter",
  "recovered",
]);

const alert = withRules(
  z.strictObject({
    type: z.enum(["slack", "discord", "webhook"]).describe("The format of the messages."),
    urlFrom: secretRef.describe("The URL to post to."),
    events: z
      .array(alertEvent)
      .min(1)
      .max(8)
      .default(["signature_invalid", "circuit_open", "dead_letter", "recovered"])
      .describe("What to be told of. Default: signature_invalid, circuit_open, dead_letter and recovered."),
    secretRef: secretRef.optional().describe("Signs webhook alerts. Default: a subscription's own signing secret."),
  }),
  {
    cel: "!has(self.secretRef) || self.type == 'webhook'",
    holds: (self) => !self.secretRef || self.type === "webhook",
    message: "only alerts of type webhook are signed; remove secretRef",
    field: "secretRef",
  },
);
export type AlertSpec = z.output<typeof alert>;

export const alerts = z
  .array(alert)
  .max(8)
  .optional()
  .describe("Where to send grouped, throttled notices of failures.");

const condition = z.object({
  type: z.string().max(64).describe("What the condition is about."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether it holds."),
  reason: z.string().max(128).describe("A stable word for the cause."),
  message: z.string().max(2048).describe("The cause and what to do about it."),
  observedGeneration: z.int().optional().describe("The generation that it was judged on."),
  lastTransitionTime: z.string().meta({ format: "date-time", description: "When status last changed." }),
});
export type Condition = z.output<typeof condition>;

export const statusFields = {
  // kstatus takes an object without this field for healthy.
  observedGeneration: z.int().default(-1).describe("The generation that this status describes; -1 before the first."),
  conditions: z
    .array(condition)
    .max(16)
    .optional()
    .meta({
      description: "The state of the resource, as kstatus reads it.",
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["type"],
    }),
};
