import { createSigner } from "../delivery/signing.ts";
import type { SourceAuth } from "../routes/route.ts";
import { UsageError } from "../runtime/errors.ts";
import { randomId } from "./ids.ts";
import { digestOf, hmacSchemeOf } from "./schemes.ts";
import { isPublicKey } from "./standard-webhooks.ts";

/** The headers with which a source accepts this body, made with its newest secret. `id` is for Standard Webhooks. */
export function signRequest(auth: SourceAuth, body: Buffer, nowMs: number, id?: string): Record<string, string> {
  if (auth.type === "none") return {};
  const [secret] = auth.secrets;
  if (!secret) throw new UsageError(`A ${auth.type} source needs a secret.`);
  if (auth.type === "bearer") return { authorization: `Bearer ${Buffer.from(secret).toString("latin1")}` };

  const seconds = Math.floor(nowMs / 1000);
  const timestamp = String(seconds);
  if (auth.type === "standardWebhooks") {
    const signer = isPublicKey(secret) ? undefined : createSigner([secret]);
    if (!signer) throw new UsageError("A whpk_ key can only verify. Sign with the publisher's whsk_ key.");
    const messageId = id ?? randomId("msg");
    return {
      "webhook-id": messageId,
      "webhook-timestamp": timestamp,
      "webhook-signature": signer.standard(messageId, seconds, body),
    };
  }

  const scheme = hmacSchemeOf(auth);
  const signature = scheme.prefix + digestOf(scheme, secret, timestamp, body);
  const headers = { [scheme.header.toLowerCase()]: auth.type === "stripe" ? `t=${timestamp},${signature}` : signature };
  if (scheme.timestampHeader) headers[scheme.timestampHeader.toLowerCase()] = timestamp;
  return headers;
}
