import { createHmac } from "node:crypto";
import { hmacSchemeOf, standardPrefix } from "../../../inbound/schemes.ts";
import { verifyRequest } from "../../../inbound/verify.ts";
import type { HmacScheme, SourceAuth } from "../../../routes/route.ts";
import { keyOf, type Suspect, suspectBodies, suspectKeys } from "./suspects.ts";

export interface SignedRequest {
  headers: Record<string, string>;
  body: Buffer;
}

export interface Cause {
  cause: string;
  explanation: string;
}

const UNKNOWN: Cause = {
  cause: "unknown",
  explanation:
    "No usual mistake explains it. Most likely it is another secret, or the body (even the order of its keys) or a signed header was changed.",
};

/** Why the request would be refused; empty when it is valid. The verdict is ingest's own, and only the causes are guessed. */
export function diagnose(auth: SourceAuth, request: SignedRequest, nowMs: number): Cause[] {
  const failure = verifyRequest(auth, request.headers, request.body, nowMs);
  if (!failure) return [];
  if (failure.cause === "mismatch") return explainMismatch(auth, request) ?? [UNKNOWN];
  if (failure.cause !== "staleTimestamp") return [{ cause: failure.cause, explanation: failure.message }];
  const explanation =
    signingOf(auth, request.headers).timestamp.length >= 13
      ? "The signature is right, but its timestamp is in milliseconds. It must be in seconds."
      : `The secret and the body are right. ${failure.message} For a request captured earlier, give --at.`;
  return [{ cause: "clockSkew", explanation }];
}

/** Tries one mistake before two. */
function explainMismatch(auth: SourceAuth, { headers, body }: SignedRequest): Cause[] | undefined {
  const { scheme, timestamp } = signingOf(auth, headers);
  const given = headers[scheme.header.toLowerCase()] ?? "";
  const keyFor = auth.type === "standardWebhooks" ? keyOf : (secret: string) => Buffer.from(secret);
  const keys = auth.secrets.flatMap((secret) => [...suspectKeys(secret, keyFor(secret))]);
  const isIn = (key: Buffer, bytes: Buffer, { signedPayload, encoding } = scheme): boolean => {
    const hmac = createHmac(scheme.algorithm, key);
    for (const [index, text] of signedPayload.split("{body}").entries()) {
      if (index > 0) hmac.update(bytes);
      hmac.update(text.replaceAll("{timestamp}", timestamp));
    }
    return (encoding === "hex" ? given.toLowerCase() : given).includes(hmac.digest(encoding));
  };
  const causes = (...suspects: Suspect[]): Cause[] =>
    suspects.map(({ cause, explanation }) => ({ cause, explanation }));
  const signedAs = (change: Partial<HmacScheme>): boolean =>
    auth.secrets.some((secret) => isIn(keyFor(secret), body, { ...scheme, ...change }));
  const misSigned = (explanation: string): Cause[] => [{ cause: "signatureFormat", explanation }];

  const other = scheme.encoding === "hex" ? "base64" : "hex";
  if (signedAs({}))
    return misSigned(
      `The digest is right, but in ${scheme.header} it must follow "${scheme.prefix}" and nothing else.`,
    );
  if (signedAs({ encoding: other }))
    return misSigned(`The digest is right, but written in ${other}, not ${scheme.encoding}.`);
  if (signedAs({ signedPayload: "{body}" }))
    return misSigned(`Only the body was signed. This scheme signs ${scheme.signedPayload}.`);
  const wrongKey = keys.find(({ bytes }) => isIn(bytes, body));
  if (wrongKey) return causes(wrongKey);

  const timeless = { ...auth, toleranceMs: Number.POSITIVE_INFINITY };
  for (const suspect of suspectBodies(body)) {
    if (suspect.bytes.equals(body)) continue;
    if (!verifyRequest(timeless, headers, suspect.bytes, 0)) return causes(suspect);
    const key = keys.find(({ bytes }) => isIn(bytes, suspect.bytes));
    if (key) return causes(suspect, key);
  }
  return undefined;
}

/** Standard Webhooks too can be written as an HMAC scheme, once its id is known. */
function signingOf(auth: SourceAuth, headers: Record<string, string>): { scheme: HmacScheme; timestamp: string } {
  if (auth.type === "standardWebhooks") {
    const prefix = standardPrefix(headers);
    const signedPayload = `${headers[`${prefix}-id`]}.{timestamp}.{body}`;
    const scheme = {
      header: `${prefix}-signature`,
      algorithm: "sha256",
      encoding: "base64",
      prefix: "v1,",
      signedPayload,
    } as const;
    return { scheme, timestamp: headers[`${prefix}-timestamp`] ?? "" };
  }
  const scheme = hmacSchemeOf(auth, headers);
  const inStripeHeader = auth.type === "stripe" ? /\bt=(\d+)/.exec(headers["stripe-signature"] ?? "")?.[1] : undefined;
  return { scheme, timestamp: inStripeHeader ?? headers[scheme.timestampHeader?.toLowerCase() ?? ""] ?? "" };
}
