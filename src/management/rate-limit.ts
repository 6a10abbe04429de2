import rateLimit from "@fastify/rate-limit";
import type { FastifyInstance } from "fastify";
import { ApiError } from "../api/error.ts";

declare module "fastify" {
  interface FastifyContextConfig {
    unlimited?: boolean;
  }
}

const WINDOW_SECONDS = 60;
const CLIENTS_TRACKED = 10_000;

/** Per client address, before authentication, so that it also slows the guessing of keys. 0 is unlimited. */
export async function limitRate(app: FastifyInstance, perMinute: number): Promise<void> {
  if (perMinute === 0) return;
  // The plugin's own hook would send X-RateLimit-Reset as a number of seconds to wait, not as a Unix time.
  await app.register(rateLimit, {
    global: false,
    max: perMinute,
    timeWindow: WINDOW_SECONDS * 1000,
    cache: CLIENTS_TRACKED,
  });
  const count = app.createRateLimit();
  app.addHook("onRequest", async (request, reply) => {
    if (request.routeOptions.config.unlimited) return;
    const usage = await count(request);
    if (usage.isAllowed) return;
    reply.headers({
      "x-ratelimit-limit": usage.max,
      "x-ratelimit-remaining": usage.remaining,
      "x-ratelimit-reset": Math.ceil((Date.now() + usage.ttl) / 1000),
    });
    if (!usage.isExceeded) return;
    reply.header("retry-after", Math.max(1, usage.ttlInSeconds));
    throw new ApiError(429, `Rate limit exceeded. Max ${perMinute} requests per ${WINDOW_SECONDS}s.`);
  });
}
