import { createSigner, signingSecretProblem } from "../../delivery/signing.ts";
import { Failure } from "./failure.ts";

export type Sign = (id: string, body: Buffer) => Record<string, string>;

/** Signs as a subscription with these secrets does, as of now. Without secrets, just the id and the time. */
export function deliverySigner(secrets: string[]): Sign {
  const problem = secrets.map(signingSecretProblem).find(Boolean);
  if (problem) throw new Failure("usage", `The secret cannot be used. ${problem}`);
  const signer = createSigner(secrets);
  return (id, body) => {
    const seconds = Math.floor(Date.now() / 1000);
    return {
      "webhook-id": id,
      "webhook-timestamp": String(seconds),
      ...(signer && {
        "webhook-signature": signer.standard(id, seconds, body),
        "x-webhook-signature": signer.bodyOnly(body),
      }),
    };
  };
}
