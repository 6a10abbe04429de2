import { signingSecretProblem } from "../delivery/signing.ts";
import type { SourceAuth } from "../routes/route.ts";
import { isPublicKey, publicKeyOf } from "./standard-webhooks.ts";

/** Why no request could pass this check, or why it would check nothing. The message holds no part of a secret. */
export function authProblem({ type, secrets, hmac }: SourceAuth): string | undefined {
  if (type === "none") return undefined;
  if (secrets.length === 0 || secrets.includes("")) return "The secret is empty";
  if (type === "standardWebhooks") return secrets.map(standardSecretProblem).find(Boolean);
  if (type !== "hmac") return undefined;
  if (!hmac) return "auth.type hmac needs auth.hmac, with at least the header that holds the signature";
  if (!hmac.signedPayload.includes("{body}")) return "auth.hmac.signedPayload must hold {body}";
  if (hmac.signedPayload.includes("{timestamp}") && !hmac.timestampHeader) {
    return "auth.hmac.signedPayload holds {timestamp}, so auth.hmac.timestampHeader is needed";
  }
  return undefined;
}

function standardSecretProblem(secret: string): string | undefined {
  if (!isPublicKey(secret)) return signingSecretProblem(secret);
  return publicKeyOf(secret) ? undefined : "whpk_ must be followed by the base64 of a 32-byte ed25519 public key";
}
