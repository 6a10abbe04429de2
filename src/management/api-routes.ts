import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import * as schemas from "../api/schemas.ts";
import { type AccessOptions, authenticate, type Caller, RIGHTS } from "./access.ts";
import type { Context } from "./context.ts";
import { entryDetail } from "./entry-detail.ts";
import { info } from "./info.ts";
import { logPage } from "./log-page.ts";
import { filterOf, filterQuery, pageQuery, text, wholeNumber } from "./log-query.ts";
import type { LogStreams } from "./log-streams.ts";
import { overview, systemMetrics } from "./overview.ts";
import { sendPayload } from "./payload.ts";
import { replayBody, replayEntry } from "./replay-request.ts";
import { systemStatus } from "./system-status.ts";

interface Route<Query, Body, Answer> {
  summary: string;
  query: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** A schema for JSON, or another media type. */
  answer: z.ZodType<Answer> | string;
  handle(call: {
    caller: Caller;
    id: string;
    query: Query;
    body: Body;
    request: FastifyRequest;
    reply: FastifyReply;
  }): Promise<NoInfer<Answer>>;
}

const nothing = z.strictObject({});
const namespace = text("a namespace's name");

/** Every route that holds data. None can be added here without authentication. */
export function addApiRoutes(app: FastifyInstance, context: Context, access: AccessOptions, streams: LogStreams): void {
  const route = routeAdder(app, access);
  route("GET", "/whoami", {
    summary: "Who the credential belongs to, and what they may do in a namespace",
    query: z.strictObject({ namespace }),
    answer: schemas.identitySchema,
    handle: ({ caller, query }) => caller.identity(query.namespace),
  });
  route("GET", "/info", {
    summary: "Sources, subscriptions and replays, with credentials masked",
    query: z.strictObject({ namespace }),
    answer: schemas.infoSchema,
    handle: ({ caller, query }) => info(context, caller, query.namespace),
  });
  route("GET", "/logs", {
    summary: "Entries of the delivery log, newest first",
    query: pageQuery,
    answer: schemas.logPageSchema,
    handle: ({ caller, query, request }) => logPage(context, caller, query, request.url),
  });
  route("GET", "/logs/:id", {
    summary: "One entry, with its attempts, its replays and its original",
    query: nothing,
    answer: schemas.entryDetailSchema,
    handle: ({ caller, id }) => entryDetail(context, caller, id),
  });
  route("GET", "/logs/:id/payload", {
    summary: "The body as published, less the source's redactFields",
    query: nothing,
    answer: "application/octet-stream",
    handle: ({ caller, id, reply }) => sendPayload(context, caller, id, reply),
  });
  route("GET", "/log-stream", {
    summary: "Entries as they change, as server-sent events",
    query: filterQuery,
    answer: "text/event-stream",
    handle({ query, request, reply }) {
      const authorize = async (): ReturnType<Caller["scope"]> =>
        (await authenticate(request.headers, access)).scope(RIGHTS.listEntries, query.namespace);
      return streams.serve({ filter: filterOf(query), authorize }, reply);
    },
  });
  route("POST", "/replay/:id", {
    summary: "Sends an entry again, now and once",
    query: z.strictObject({ url: text("a URL to send to instead of the subscription's") }),
    body: replayBody,
    answer: schemas.replayResultSchema,
    handle: ({ caller, id, query, body }) => replayEntry(context, caller, { id, url: query.url, body }),
  });
  route("GET", "/overview", {
    summary: "Each subscription's health, backlog, dead letters and recent attempts",
    query: z.strictObject({ namespace, subscription: text("a subscription's name"), minutes: wholeNumber(1, 360) }),
    answer: schemas.overviewSchema,
    handle: ({ caller, query }) => overview(context, caller, query),
  });
  route("GET", "/system/metrics", {
    summary: "Totals over the namespaces that the caller may list",
    query: nothing,
    answer: schemas.systemMetricsSchema,
    handle: ({ caller }) => systemMetrics(context, caller),
  });
  route("GET", "/system/status", {
    summary: "Replicas, partition owners, lag and topics",
    query: nothing,
    answer: schemas.systemStatusSchema,
    handle: ({ caller }) => systemStatus(context, caller),
  });
}

function routeAdder(
  app: FastifyInstance,
  access: AccessOptions,
): <Query, Body, Answer>(method: "GET" | "POST", url: string, route: Route<Query, Body, Answer>) => void {
  const callers = new WeakMap<FastifyRequest, Caller>();
  return (method, url, { summary, query, body, answer, handle }) => {
    const success =
      typeof answer === "string"
        ? { description: summary, content: { [answer]: { schema: { type: "string" } } } }
        : answer;
    app.route<{ Params: { id: string } }>({
      method,
      url,
      exposeHeadRoute: false,
      schema: {
        summary,
        querystring: query,
        ...(body && { body }),
        ...(url.includes(":id") && { params: z.object({ id: z.string().describe("An entry's id") }) }),
        response: { 200: success, default: schemas.errorSchema },
      },
      async onRequest(request) {
        callers.set(request, await authenticate(request.headers, access));
      },
      handler(request, reply) {
        const checked = { query: request.query as never, body: request.body as never };
        return handle({ ...checked, caller: callers.get(request) as Caller, id: request.params.id, request, reply });
      },
    });
  };
}
