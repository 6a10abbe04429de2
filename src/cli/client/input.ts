import { createReadStream } from "node:fs";
import { decodeText, linesOf } from "../../resources/text.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Failure } from "./failure.ts";
import type { SecretFlags } from "./flags.ts";
import { note } from "./terminal/output.ts";

/** The most that --max-body-bytes can be raised to. */
const MAX_INPUT_BYTES = 16 * 1024 * 1024;

let stdinIsSpent = false;

/** A file, or standard input for `-`. */
export async function readInput(path: string): Promise<Buffer> {
  if (path === "-") {
    if (stdinIsSpent) throw new Failure("usage", "Standard input can be read only once. Name a file for the other.");
    stdinIsSpent = true;
    if (process.stdin.isTTY) note("Reading standard input. End it with Ctrl-D.");
  }
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > MAX_INPUT_BYTES) throw new Error("it is larger than 16 MiB");
    }
  } catch (error) {
    throw new Failure("usage", `Cannot read ${titleOf(path)}: ${messageOf(error)}.`);
  }
  return Buffer.concat(chunks);
}

export async function readText(path: string): Promise<string> {
  const text = decodeText(await readInput(path));
  if (text !== undefined) return text;
  throw new Failure("usage", `Cannot read ${titleOf(path)}: it is neither UTF-8 nor UTF-16 text. Save it as UTF-8.`);
}

/** Newest first, and none when no flag gives one. */
export async function readSecrets({ secret, secretFile }: SecretFlags): Promise<string[]> {
  const secrets = linesOf(secretFile ? await readText(secretFile) : (secret ?? ""));
  if (secretFile && secrets.length === 0) throw new Failure("usage", `There is no secret in ${titleOf(secretFile)}.`);
  return secrets;
}

function titleOf(path: string): string {
  return path === "-" ? "standard input" : path;
}
