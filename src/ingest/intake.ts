import { contentProblem } from "../inbound/acceptance.ts";
import { type DecodingFailure, decodeBody, verifySentOrDecoded } from "../inbound/content-encoding.ts";
import { eventFrom, type InboundRequest } from "../inbound/event.ts";
import { isSlackCertificateCheck, slackChallenge } from "../inbound/handshake.ts";
import { BudgetError, type CpuBudget } from "../matching/bounded-run.ts";
import { Payload } from "../matching/payload.ts";
import type { Routes, SourceRoute } from "../routes/route.ts";
import type { Span } from "../telemetry/tracing.ts";
import { isAllowedSender } from "./allowed-senders.ts";
import { type Answer, errorAnswer, unavailable } from "./answer.ts";
import type { Buffers, Lease, ReadFailure } from "./buffers.ts";
import { increment, type SourceCounts } from "./metrics.ts";
import type { Publisher } from "./publisher.ts";
import type { Quota } from "./quota.ts";
import type { Refusal, RefusalLog } from "./refusals.ts";

const CONFIG_RETRY_SECONDS = 5;

/** What a replica remembers of a source across its edits. */
export interface SourceState {
  quota: Quota;
  counts: SourceCounts;
}

/** One request to a known source, on its way from its headers to its answer. */
export interface Exchange {
  source: SourceRoute;
  state: SourceState;
  /** Its payload is empty until the body is read. */
  request: InboundRequest;
  /** The body before decoding, once it is read. */
  sent: Buffer | undefined;
  /** Its `ip` is the sender's address, as far as trusted proxies vouch for it. Worked out when read. */
  client: { readonly ip: string | undefined };
  lease: Lease;
  span: Span;
  mode: "async" | "sync";
}

export interface IntakeOptions {
  routes: Routes;
  publisher: Publisher;
  refusals: RefusalLog;
  buffers: Buffers;
  budget: CpuBudget;
  maxBodyBytes: number;
}

export function configUnavailable(): Answer {
  return unavailable("This replica has no current configuration. Send the event again.", CONFIG_RETRY_SECONDS);
}

/** Applies a source's rules to a request, in order, and publishes what passes them. */
export class Intake {
  readonly #options: IntakeOptions;

  constructor(options: IntakeOptions) {
    this.#options = options;
  }

  /** The answer to a request whose body is not worth reading. */
  screen(exchange: Exchange): Answer | undefined {
    const { source, client } = exchange;
    if (source.broken) {
      return unavailable("This source cannot be used at present; its status says why.", CONFIG_RETRY_SECONDS);
    }
    if (source.allowCIDRs.length === 0 || isAllowedSender(source.allowCIDRs, client.ip)) return undefined;
    const message = `The address ${client.ip?.slice(0, 64)} is not in the source's allowCIDRs.`;
    return this.#refuse(exchange, { statusCode: 403, cause: "address", message });
  }

  refuseBody(exchange: Exchange, failure: Exclude<ReadFailure, "aborted"> | DecodingFailure): Answer {
    switch (failure) {
      case "noRoom":
        increment(exchange.state.counts.byRefusalCause, "memory");
        return unavailable("This replica is holding too many requests. Send the event again.");
      case "tooLarge": {
        const message = `The body is larger than ${this.#options.maxBodyBytes} bytes, as sent or once decoded.`;
        return this.#refuse(exchange, { statusCode: 413, cause: "size", message });
      }
      case "unsupported": {
        const message = "The Content-Encoding must be one of gzip, deflate and br, or absent.";
        return this.#refuse(exchange, { statusCode: 415, cause: "encoding", message });
      }
      case "corrupt": {
        const message = "The body is not encoded as its Content-Encoding says.";
        return this.#refuse(exchange, { statusCode: 400, cause: "encoding", message });
      }
    }
  }

  accept(exchange: Exchange, sent: Buffer): Answer | Promise<Answer> {
    const { buffers, maxBodyBytes } = this.#options;
    const { source, request, state } = exchange;
    exchange.sent = sent;
    const decoded = decodeBody(request.headers, sent, maxBodyBytes);
    if (typeof decoded === "string") return this.refuseBody(exchange, decoded);
    if (decoded !== sent && !buffers.reserve(exchange.lease, decoded.length))
      return this.refuseBody(exchange, "noRoom");
    request.payload = new Payload(decoded, request.headers["content-type"] as string | undefined);

    if (isSlackCertificateCheck(source.auth, request.payload)) return { status: 200, headers: {}, body: "" };
    const failure = verifySentOrDecoded(source.auth, request.headers, { sent, decoded }, request.receivedAt);
    if (failure) {
      const answer = this.#refuse(exchange, { statusCode: 401, ...failure, authenticated: false });
      if (source.auth.type === "bearer") answer.headers["www-authenticate"] = "Bearer";
      return answer;
    }
    const challenge = slackChallenge(source.auth, request.payload);
    if (challenge !== undefined) return { status: 200, headers: { "content-type": "text/plain" }, body: challenge };

    const now = Date.now();
    const limited = state.quota.refusal(source.rateLimitPerMinute, now);
    if (!limited) return this.#publish(exchange, now);
    const message = `The source is at its rateLimitPerMinute of ${source.rateLimitPerMinute}.`;
    return this.#refuse(exchange, { statusCode: 429, cause: "rateLimit", message, authenticated: true }, limited);
  }

  async #publish(exchange: Exchange, now: number): Promise<Answer> {
    const { routes, publisher, budget } = this.#options;
    const { source, request, state, span } = exchange;
    const { payload, query } = request;
    const event = eventFrom(source, request);
    try {
      const problem = contentProblem(source, event, payload, { budget, spender: source });
      if (problem) {
        const { message, path } = problem;
        const refusal = {
          statusCode: 422,
          cause: path === undefined ? "limit" : "schema",
          message,
          authenticated: true,
        };
        return this.#refuse(exchange, refusal, errorAnswer(422, message, { path }));
      }
    } catch (error) {
      if (!(error instanceof BudgetError)) throw error;
      increment(state.counts.byRefusalCause, "cpu");
      return unavailable("This source's schemas have used up their share of CPU time. Send the event again.");
    }
    // Asked again, since the body may have taken a while.
    const config = routes.position;
    if (!config || routes.waitingFor() !== undefined) return configUnavailable();
    if (span.recording) span.setAttributes({ "hooktender.event.id": event.id, "hooktender.event.type": event.type });

    state.quota.take();
    const { answer, mode } = await publisher.publish({ source, event, payload, query, config, counts: state.counts });
    exchange.mode = mode;
    if (!answer) {
      state.quota.giveBack(now);
      return unavailable("The event log cannot take the event at present. Send it again.");
    }
    state.counts.acceptedBytes += payload.bytes.length;
    answer.headers["x-event-id"] = event.id;
    return answer;
  }

  #refuse(exchange: Exchange, refusal: Refusal, answer = errorAnswer(refusal.statusCode, refusal.message)): Answer {
    const { source, request, sent, client, state } = exchange;
    const config = this.#options.routes.position;
    increment(state.counts.byRefusalCause, refusal.cause);
    const clientAddress = client.ip?.slice(0, 64);
    if (config) this.#options.refusals.record({ source, request, sent, clientAddress, config }, refusal);
    return answer;
  }
}
