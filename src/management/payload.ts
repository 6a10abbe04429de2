import type { FastifyReply } from "fastify";
import { ApiError } from "../api/error.ts";
import { storedEventOf } from "../api/stored-event.ts";
import { derivedValue } from "../delivery/headers.ts";
import { messageOf } from "../runtime/errors.ts";
import { type Caller, RIGHTS } from "./access.ts";
import type { Context } from "./context.ts";
import { disclose } from "./disclosure.ts";
import { findEntry } from "./entry-detail.ts";

/** A download of opaque bytes, whatever the publisher called them, so that no browser renders or runs them. */
export async function sendPayload(context: Context, caller: Caller, id: string, reply: FastifyReply): Promise<Buffer> {
  const { entry } = await findEntry(context, caller, id, RIGHTS.getPayload);
  const stored = await storedEventOf(entry, context.log, context.topics).catch((error) => {
    throw new ApiError(503, `The event could not be read from the log. ${messageOf(error)}`);
  });
  const disclosure = disclose(stored, context);
  if (disclosure.withheld !== undefined) throw new ApiError(stored ? 409 : 410, disclosure.withheld);
  reply.type("application/octet-stream").header("content-disposition", `attachment; filename="${id}.bin"`);
  reply.header("x-hooktender-redacted", String(disclosure.body !== stored?.body));
  const contentType = stored?.event.contentType;
  if (contentType) reply.header("x-hooktender-content-type", derivedValue(contentType));
  return disclosure.body;
}
