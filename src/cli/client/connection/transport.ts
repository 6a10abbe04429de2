import { type IncomingMessage, request as plainRequest } from "node:http";
import { type RequestOptions, request as tlsRequest } from "node:https";
import { messageOf } from "../../../runtime/errors.ts";
import { Failure } from "../failure.ts";

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

export interface Call {
  method?: string;
  /** With its query. */
  path: string;
  headers?: Record<string, string>;
  body?: Buffer | string;
  /** How long the other side may stay silent, before the answer or within it. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** A way to an HTTP server. */
export interface Transport {
  /** Completes "Cannot reach ...". */
  title: string;
  /** Whether an Authorization header is lost on the way. */
  dropsAuthorization?: boolean;
  open(call: Call): Promise<IncomingMessage>;
}

export function directTransport(url: string, fix?: string): Transport {
  const { origin, pathname } = new URL(url);
  const title = origin + pathname.replace(/\/+$/, "");
  const base = url.replace(/[?#].*/, "").replace(/\/+$/, "");
  return { title, open: (call) => exchange(base + call.path, call, { title, fix }) };
}

/** Resolves at the answer's head, whatever its status. Redirects are not followed: they would take credentials along. */
export function exchange(
  url: string,
  { method = "GET", headers, body, timeoutMs = DEFAULT_TIMEOUT_MS, signal }: Omit<Call, "path">,
  { title, fix, options }: { title: string; fix?: string; options?: RequestOptions },
): Promise<IncomingMessage> {
  return new Promise<IncomingMessage>((resolve, reject) => {
    const length = body === undefined ? {} : { "content-length": Buffer.byteLength(body) };
    const all = { ...options, method, signal, headers: { ...options?.headers, ...headers, ...length } };
    const request = (url.startsWith("http:") ? plainRequest : tlsRequest)(url, all);
    const timer = setTimeout(() => {
      const silence = new Error(`no answer in ${timeoutMs / 1000}s`);
      // Destroying a request that still waits for its connection reports nothing.
      reject(silence);
      request.destroy(silence);
    }, timeoutMs);
    request.on("response", resolve).on("error", reject);
    for (const end of ["response", "error"]) request.on(end, () => clearTimeout(timer));
    request.end(body);
  }).catch((error) => {
    throw error instanceof Failure
      ? error
      : new Failure("unreachable", `Cannot reach ${title}: ${causeOf(error)}.`, fix);
  });
}

/** Time that the caller spends between chunks does not count as silence. */
export async function* chunksOf(response: IncomingMessage, silenceMs = DEFAULT_TIMEOUT_MS): AsyncGenerator<Buffer> {
  const watch = (): NodeJS.Timeout =>
    setTimeout(() => response.destroy(new Error(`nothing came for ${silenceMs / 1000}s`)), silenceMs);
  let timer = watch();
  try {
    for await (const chunk of response) {
      clearTimeout(timer);
      yield chunk;
      timer = watch();
    }
  } catch (error) {
    throw new Failure("unreachable", `The answer broke off: ${causeOf(error)}.`);
  } finally {
    clearTimeout(timer);
  }
}

export async function bodyOf(response: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of chunksOf(response)) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) throw new Failure("failed", "The answer is larger than 64 MiB.");
  }
  return Buffer.concat(chunks);
}

export function isOk({ statusCode = 0 }: IncomingMessage): boolean {
  return statusCode >= 200 && statusCode < 300;
}

/** Undefined unless the bytes are a JSON object. */
export function objectIn(body: Buffer | string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(body.toString());
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A name with several addresses fails with an error that has a code but no message. */
function causeOf(error: unknown): string {
  return messageOf(error).trim().replace(/\.$/, "") || String((error as NodeJS.ErrnoException).code);
}
