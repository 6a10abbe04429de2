import { z } from "zod";
import {
  alerts,
  duration,
  eventTypePattern,
  exactlyOneOf,
  headerName,
  headerValue,
  integer,
  jsonPath,
  namespaceName,
  secretRef,
  statusFields,
  withRules,
} from "./fields.ts";

const hmac = withRules(
  z.strictObject({
    header: headerName.describe("The header that holds the signature."),
    algorithm: z.enum(["sha1", "sha256", "sha512"]).default("sha256").describe("The hash. Default sha256."),
    encoding: z.enum(["hex", "base64"]).default("hex").describe("How the digest is written. Default hex."),
    prefix: z.string().max(64).default("").describe("Text before the digest, such as sha256=. Default none."),
    timestampHeader: headerName.optional().describe("A header of Unix seconds, checked against the tolerance."),
    signedPayload: z
      .string()
      .max(256)
      .default("{body}")
      .describe("What is signed, with {body} and {timestamp} filled in. Default {body}."),
  }),
  {
    cel: "self.signedPayload.contains('{body}')",
    holds: (self) => self.signedPayload.includes("{body}"),
    message: "must hold {body}, or the signature would not cover the request",
    field: "signedPayload",
  },
  {
    cel: "has(self.timestampHeader) == self.signedPayload.contains('{timestamp}')",
    holds: (self) => (self.timestampHeader !== undefined) === self.signedPayload.includes("{timestamp}"),
    message: "set timestampHeader and put {timestamp} in signedPayload, or do neither",
  },
);

const auth = withRules(
  z.strictObject({
    type: z
      .enum(["bearer", "standardWebhooks", "stripe", "github", "shopify", "slack", "hmac", "none"])
      .describe("How a publisher proves itself. none lets anyone publish."),
    secretRef: secretRef.optional().describe("The token or signing secret; several, one a line, to rotate."),
    tolerance: duration("1s", "168h")
      .default("5m")
      .describe("The clock skew allowed where the scheme has a timestamp. Default 5m."),
    hmac: hmac.optional().describe("The scheme, for type hmac."),
  }),
  {
    cel: "has(self.secretRef) == (self.type != 'none')",
    holds: (self) => (self.secretRef !== undefined) === (self.type !== "none"),
    message: "every type but none needs a secretRef, and none takes no secretRef",
    field: "secretRef",
  },
  {
    cel: "has(self.hmac) == (self.type == 'hmac')",
    holds: (self) => (self.hmac !== undefined) === (self.type === "hmac"),
    message: "type hmac needs hmac.header, and no other type takes hmac",
    field: "hmac",
  },
);

const location = withRules(
  z.strictObject({
    header: headerName.optional().describe("A request header."),
    field: jsonPath.optional().describe("A field of a JSON body, like data.id."),
  }),
  exactlyOneOf("header", "field"),
);

const schema = z.strictObject({
  eventType: eventTypePattern.describe("The events that it applies to: an exact type, or a prefix like order.*."),
  schema: z.record(z.string(), z.unknown()).meta({
    description: "A JSON Schema for the body.",
    "x-kubernetes-preserve-unknown-fields": true,
  }),
});

const response = z.strictObject({
  status: integer(200, 299).default(200).describe("The status. Default 200."),
  contentType: headerValue.optional().describe("The Content-Type."),
  body: z.string().max(16_384).optional().describe("The body. Default empty."),
});

export const sourceSpec = z.strictObject({
  auth: auth.describe("Who may publish."),
  eventType: location
    .optional()
    .describe(
      "Where the event's type is. Default: the provider's own place, X-Event-Type, a CloudEvent's type, or the field type.",
    ),
  eventId: location
    .optional()
    .describe(
      "Where the idempotency key is. Default: the provider's own place, Idempotency-Key, X-Idempotency-Key, or a CloudEvent's source and id.",
    ),
  orderingKey: location.optional().describe("Where the ordering key is. Default X-Ordering-Key."),
  rateLimitPerMinute: integer(0, 1_000_000_000)
    .default(10_000)
    .describe("For each ingest replica; 0 is unlimited. Default 10000."),
  schemas: z.array(schema).max(128).optional().describe("A body that does not fit its type's schema gets 422."),
  forwardHeaders: z
    .array(headerName)
    .max(64)
    .optional()
    .describe(
      "Inbound headers to pass on to targets, by name or like ce-*; * is all but credentials and hop-by-hop headers. Default none.",
    ),
  response: response
    .optional()
    .describe("A fixed answer instead of 202 and the event's id. A sync target's answer wins."),
  redactFields: z
    .array(jsonPath)
    .max(64)
    .optional()
    .describe("JSON fields hidden in the delivery log's views, never in deliveries."),
  allowCIDRs: z
    .array(z.string().max(64))
    .max(512)
    .optional()
    .describe("The addresses that may publish, like 192.0.2.0/24. Default any."),
  allowedNamespaces: z
    .array(namespaceName)
    .max(256)
    .optional()
    .describe("Other namespaces that may subscribe. Default none."),
  alerts,
});
export type SourceSpec = z.output<typeof sourceSpec>;

export const sourceStatus = z.object({
  ...statusFields,
  partition: z.int().optional().describe("The partition that stores its refused requests and unmatched events."),
  path: z.string().optional().describe("The path on the ingest port that takes its events."),
});
