// Shared by the console and the command line, so it imports nothing from Node.

export interface CurlRequest {
  method: string;
  url: string;
  /** As the API shows them: a character up to U+00FF stands for one byte. */
  headers: Record<string, string>;
  body?: Uint8Array;
}

/** A terminal without line editing drops what follows 4,096 bytes of a line, and an escaped byte takes four. */
const BYTES_PER_LINE = 900;
/** Also keeps out a leading `@`, which would make curl read headers from a file. */
const HEADER_NAME = /^[!#$%&'*+.^_`|~\w-]+$/;
const SET_BY_CURL = /^(connection|content-length|expect|host|transfer-encoding)$/i;
const PRINTABLE = /^[\x20-\x7e]*$/;

/** A POSIX shell command that sends these very bytes. It holds only printable ASCII and line feeds. */
export function curlCommand({ method, url, headers, body = new Uint8Array() }: CurlRequest): string {
  const verb = method === "HEAD" && body.length === 0 ? "--head" : `--request ${word(utf8(method))}`;
  const lines = [`curl --globoff --path-as-is ${verb} --url ${word(utf8(url))}`];
  const sent = Object.entries(headers).filter(([name]) => HEADER_NAME.test(name) && !SET_BY_CURL.test(name));
  for (const [name, value] of sent) lines.push(`--header ${word(headerLine(name, value))}`);
  if (body.length === 0) return continued(lines);

  // Without this, curl would call the body a form.
  if (!sent.some(([name]) => name.toLowerCase() === "content-type")) lines.push("--header 'content-type:'");
  const chunks = chunksOf(body);
  const [first = ""] = chunks;
  if (chunks.length === 1 && PRINTABLE.test(first)) return continued([...lines, `--data-raw ${word(first)}`]);
  const source = chunks.length === 1 ? printf(first) : `{\n${chunks.map((each) => `  ${printf(each)}\n`).join("")}}`;
  return `${source} | ${continued([...lines, "--data-binary @-"])}`;
}

function continued(lines: string[]): string {
  return lines.join(" \\\n  ");
}

function headerLine(name: string, value: string): string {
  const bytes = (/[\u0100-\uffff]/.test(value) ? utf8(value) : value).replace(/[\0\r\n]/g, " ");
  // To curl, a name and a colon alone mean "leave this header out".
  return /^[ \t]*$/.test(bytes) ? `${name};` : `${name}: ${bytes}`;
}

/** One shell word for a string of bytes. */
function word(bytes: string): string {
  return PRINTABLE.test(bytes) ? `'${bytes.replaceAll("'", "'\\''")}'` : `"$(${printf(bytes)})"`;
}

/** `!` is escaped since bash expands history inside double quotes, and a leading `-` since it would be an option. */
function printf(bytes: string): string {
  const format = bytes.replace(/[^\x20-\x7e]|[!%'\\]|^-/g, (byte) => {
    if (byte === "\n") return "\\n";
    return byte === "%" || byte === "\\" ? byte + byte : `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  });
  return `printf '${format}'`;
}

function utf8(text: string): string {
  return chunksOf(new TextEncoder().encode(text)).join("");
}

function chunksOf(bytes: Uint8Array): string[] {
  return Array.from({ length: Math.ceil(bytes.length / BYTES_PER_LINE) }, (_, index) =>
    String.fromCharCode(...bytes.subarray(index * BYTES_PER_LINE, (index + 1) * BYTES_PER_LINE)),
  );
}
