import type { HmacScheme, SourceAuth } from "../routes/route.ts";
import { includesInConstantTime } from "./constant-time.ts";
import { digestOf, headerValue, hmacSchemeOf, type InboundHeaders, standardPrefix } from "./schemes.ts";
import { matchesStandardSignature } from "./standard-webhooks.ts";

const UNIX_SECONDS = /^\d{1,15}$/;

export interface AuthFailure {
  cause: "missingHeader" | "malformedHeader" | "staleTimestamp" | "mismatch";
  /** Safe to show the sender and to log: it holds no secret and nothing that was sent. */
  message: string;
}

/** Why a request is not from the source's publisher, or undefined when it is. Any of the secrets will do. */
export function verifyRequest(
  auth: SourceAuth,
  headers: InboundHeaders,
  body: Buffer,
  nowMs: number,
): AuthFailure | undefined {
  if (auth.type === "none") return undefined;
  if (auth.type === "bearer") return verifyBearer(auth, headers);
  if (auth.type === "standardWebhooks") return verifyStandard(auth, headers, body, nowMs);
  return verifyHmac(auth, headers, body, nowMs);
}

function verifyBearer({ secrets }: SourceAuth, headers: InboundHeaders): AuthFailure | undefined {
  const header = headerValue(headers, "authorization");
  if (!header) return missing("Authorization");
  const token = /^bearer +(\S.*)$/i.exec(header)?.[1];
  if (!token) return malformed("Authorization", "be Bearer, a space and the token");
  if (secrets.some((secret) => includesInConstantTime([token], secret))) return undefined;
  return { cause: "mismatch", message: "The bearer token does not match the source's Secret." };
}

function verifyStandard(
  auth: SourceAuth,
  headers: InboundHeaders,
  body: Buffer,
  nowMs: number,
): AuthFailure | undefined {
  const prefix = standardPrefix(headers);
  const signature = headerValue(headers, `${prefix}-signature`);
  const id = headerValue(headers, `${prefix}-id`);
  const timestamp = headerValue(headers, `${prefix}-timestamp`);
  if (!signature) return missing(`${prefix}-signature`);
  if (!id) return missing(`${prefix}-id`);
  if (!timestamp) return missing(`${prefix}-timestamp`);
  if (!UNIX_SECONDS.test(timestamp)) return malformed(`${prefix}-timestamp`, "hold Unix seconds");
  const entries = signature.split(/,? +/);
  if (!auth.secrets.some((secret) => matchesStandardSignature(secret, entries, { id, timestamp, body }))) {
    return mismatch(`${prefix}-signature`);
  }
  return staleness(auth, timestamp, nowMs);
}

function verifyHmac(auth: SourceAuth, headers: InboundHeaders, body: Buffer, nowMs: number): AuthFailure | undefined {
  const scheme = hmacSchemeOf(auth, headers);
  const header = headerValue(headers, scheme.header);
  if (!header) return missing(scheme.header);
  const entries = header.split(",").map((entry) => entry.trim());

  let timestamp: string | undefined;
  if (auth.type === "stripe") {
    timestamp = entries.find((entry) => entry.startsWith("t="))?.slice(2) ?? "";
    if (!UNIX_SECONDS.test(timestamp)) return malformed(scheme.header, "hold t= and Unix seconds");
  } else if (scheme.timestampHeader) {
    timestamp = headerValue(headers, scheme.timestampHeader);
    if (!timestamp) return missing(scheme.timestampHeader);
    if (!UNIX_SECONDS.test(timestamp)) return malformed(scheme.timestampHeader, "hold Unix seconds");
  }

  const given = digestsIn(scheme.prefix.includes(",") ? header.split(" ") : entries, scheme);
  if (given.length === 0) return malformed(scheme.header, `hold ${scheme.prefix} and the signature`);
  const matches = (secret: string): boolean =>
    secret !== "" && includesInConstantTime(given, digestOf(scheme, secret, timestamp ?? "", body));
  if (!auth.secrets.some(matches)) return mismatch(scheme.header);
  return timestamp === undefined ? undefined : staleness(auth, timestamp, nowMs);
}

function digestsIn(entries: string[], { prefix, encoding }: HmacScheme): string[] {
  const digests = entries.filter((entry) => entry.startsWith(prefix)).map((entry) => entry.slice(prefix.length));
  return encoding === "hex" ? digests.map((digest) => digest.toLowerCase()) : digests;
}

/** Checked after the signature, so that this cause always means a right secret and a wrong clock, or a replay. */
function staleness({ toleranceMs }: SourceAuth, timestamp: string, nowMs: number): AuthFailure | undefined {
  const skewSeconds = Math.floor(nowMs / 1000) - Number(timestamp);
  if (Math.abs(skewSeconds) * 1000 <= toleranceMs) return undefined;
  const skew = `${Math.abs(skewSeconds)}s in the ${skewSeconds > 0 ? "past" : "future"}`;
  return {
    cause: "staleTimestamp",
    message: `The signature's timestamp is ${skew}, and the tolerance is ${toleranceMs / 1000}s. Check both clocks.`,
  };
}

function missing(header: string): AuthFailure {
  return { cause: "missingHeader", message: `The ${header} header is missing.` };
}

function malformed(header: string, rule: string): AuthFailure {
  return { cause: "malformedHeader", message: `The ${header} header must ${rule}.` };
}

function mismatch(header: string): AuthFailure {
  return {
    cause: "mismatch",
    message: `The ${header} header does not match. Check the source's Secret, and that nothing changed the body.`,
  };
}
