import type { Payload } from "../matching/payload.ts";
import type { SourceAuth } from "../routes/route.ts";

/** What to echo when Slack checks a new request URL. Only for a request whose signature was verified. */
export function slackChallenge({ type }: SourceAuth, payload: Payload): string | undefined {
  return type === "slack" && payload.field("type") === "url_verification" ? payload.field("challenge") : undefined;
}

/** Slack checks a slash command's certificate with an unsigned form, which wants an empty 200. */
export function isSlackCertificateCheck({ type }: SourceAuth, payload: Payload): boolean {
  return type === "slack" && payload.bytes.length < 256 && payload.field("ssl_check") === "1";
}
