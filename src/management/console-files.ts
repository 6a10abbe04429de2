import { readdirSync, readFileSync, statSync } from "node:fs";
import { extname, join, sep } from "node:path";
import type { FastifyInstance } from "fastify";
import { UsageError } from "../runtime/errors.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "font-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
  ".png": "image/png",
  ".ico": "image/x-icon",
  ".woff2": "font/woff2",
};

/** Each file is read once and gets its own route, so no request ever names a path on disk. They hold no data. */
export function serveConsole(app: FastifyInstance, directory: string): void {
  if (!statSync(join(directory, "index.html"), { throwIfNoEntry: false })) {
    throw new UsageError(`The console's folder ${directory} has no index.html. Run \`make build\`.`);
  }
  for (const file of readdirSync(directory, { recursive: true, encoding: "utf8" })) {
    const type = TYPES[extname(file)];
    if (!type) continue;
    const content = readFileSync(join(directory, file));
    const url = file === "index.html" ? "/" : `/${file.replaceAll(sep, "/")}`;
    app.get(url, { schema: { hide: true }, config: { unlimited: true } }, (_request, reply) =>
      reply.type(type).header("content-security-policy", POLICY).send(content),
    );
  }
}
