import { type JsonDocument, type JsonNode, parseJsonTree, textOf } from "../../../replay/json-tree.ts";
import { decodeText } from "../../../resources/text.ts";

/** A usual mistake, and what the signer would have used had it been made. */
export interface Suspect {
  cause: string;
  explanation: string;
  bytes: Buffer;
}

interface Layout {
  name: string;
  comma: string;
  colon: string;
  indent?: string;
}

const LAYOUTS: Layout[] = [
  { name: "compact", comma: ",", colon: ":" },
  { name: "with a space after each comma and colon", comma: ", ", colon: ": " },
  { name: "with a space after each colon", comma: ",", colon: ": " },
  { name: "indented by 2", comma: ",", colon: ": ", indent: "  " },
  { name: "indented by 4", comma: ",", colon: ": ", indent: "    " },
];
/** Each spelling of a larger body costs seconds. */
const MAX_REWRITTEN_BYTES = 1024 * 1024;

const escaped = (text: string, pattern: RegExp): string =>
  text.replace(pattern, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** How the common libraries write a string. */
const ESCAPES: [name: string, rewrite: (json: string) => string][] = [
  ["", (json) => json],
  [", with \\u escapes as Python writes them", (json) => escaped(json, /[\u0080-\uffff]/g)],
  [", with \\/ and \\u escapes as PHP writes them", (json) => escaped(json, /[\u0080-\uffff]/g).replaceAll("/", "\\/")],
  [", with <, > and & escaped as Go writes them", (json) => escaped(json, /[<>&]/g)],
];

/** The simplest explanations come first. */
export function* suspectBodies(body: Buffer): Generator<Suspect> {
  const decoded = decodeText(body);
  const isRecoded = decoded !== undefined && !body.equals(Buffer.from(decoded));
  const suspect = (cause: string, explanation: string, text: string): Suspect => ({
    cause: isRecoded ? "encoding" : cause,
    explanation: isRecoded ? `The body was saved as UTF-16 or with a byte order mark. ${explanation}` : explanation,
    bytes: Buffer.from(text, decoded === undefined ? "latin1" : "utf8"),
  });
  const text = decoded ?? body.toString("latin1");
  const trimmed = text.replace(/\r?\n$/, "");
  const unix = trimmed.replace(/\r\n?/g, "\n");
  if (isRecoded) yield suspect("encoding", "What was signed is plain UTF-8.", text);
  yield suspect(
    "trailingNewline",
    "The body has a trailing newline that was not signed; editors and echo add one.",
    trimmed,
  );
  for (const newline of ["\n", "\r\n"]) {
    yield suspect(
      "trailingNewline",
      "The signed body had a trailing newline that this one lacks; $(…) and curl -d drop it.",
      text + newline,
    );
  }
  for (const lines of [unix, `${unix}\n`]) {
    yield suspect("lineEndings", "The body's lines end in CRLF or CR, but were signed ending in LF.", lines);
    yield suspect(
      "lineEndings",
      "The body's lines end in LF, but were signed ending in CRLF.",
      lines.replaceAll("\n", "\r\n"),
    );
  }
  for (const bare of [text.trim(), `${text.trim()}\n`]) {
    yield suspect("whitespace", "The body has white space around it that was not signed.", bare);
  }
  yield suspect("encoding", "The body's accents were decomposed (Unicode NFD) after signing.", text.normalize("NFC"));
  if (decoded === undefined) {
    yield {
      cause: "encoding",
      explanation: "The body was saved as Latin-1, but signed as UTF-8.",
      bytes: Buffer.from(text),
    };
  }

  const document = text.length <= MAX_REWRITTEN_BYTES ? parseJsonTree(text) : undefined;
  if (!document) return;
  for (const [spelling, json] of spellingsOf(document)) {
    const explanation = `The JSON was parsed and written again: what was signed is the same value, ${spelling}. Sign and verify the raw bytes.`;
    for (const ending of ["", "\n"]) yield suspect("reserialisedJson", explanation, json + ending);
  }
}

/** `key` is what the scheme itself makes of the secret. */
export function* suspectKeys(secret: string, key: Buffer): Generator<Suspect> {
  const bare = secret.replace(/^whsec_/, "");
  const decoded = Buffer.from(bare, "base64");
  const unquoted = secret.replace(/^(["'])(.*)\1$/, "$2");
  const inner = decoded.toString().trim();
  const decoding = (how: string, bytes: Buffer | string): Suspect => ({
    cause: "secretDecoding",
    explanation: `The secret was decoded differently: ${how}.`,
    bytes: Buffer.from(bytes),
  });
  const suspects = [
    decoding("the signer used its text as it is, where this scheme drops whsec_ and decodes the base64", secret),
    decoding("the signer dropped whsec_ and used the rest as text", bare),
    decoding("the signer decoded it from base64. If you copied it from a Secret's data, decode it", decoded),
    decoding("it is still in base64, as in a Secret's data; decode it", keyOf(inner)),
    decoding("it is still in base64, as in a Secret's data; decode it", inner),
    decoding("the signer decoded it from hex", Buffer.from(bare, "hex")),
    decoding("the signer decoded the whsec_ prefix along with the rest", Buffer.from(secret, "base64")),
    decoding("the signer's has the prefix whsec_", `whsec_${secret}`),
    decoding("it is in quotes here, and the signer's is not", unquoted),
    decoding("it is in quotes here, and the signer's is not", keyOf(unquoted)),
    ...["\n", "\r\n"].map((newline) => ({
      cause: "secretNewline",
      explanation: "The signer's secret ends in a newline, as one made with echo does. Trim it there.",
      bytes: Buffer.from(secret + newline),
    })),
  ];
  yield* suspects.filter(({ bytes }) => bytes.length > 0 && !bytes.equals(key));
}

/** As Standard Webhooks reads a secret. */
export function keyOf(secret: string): Buffer {
  return secret.startsWith("whsec_") ? Buffer.from(secret.slice("whsec_".length), "base64") : Buffer.from(secret);
}

function* spellingsOf(document: JsonDocument): Generator<[name: string, json: string]> {
  for (const layout of LAYOUTS) {
    for (const sorted of [false, true]) {
      const json = written(document, document.root, { ...layout, sorted }, "\n");
      const name = layout.name + (sorted ? ", with sorted keys" : "");
      for (const [escaping, rewrite] of ESCAPES) {
        const rewritten = rewrite(json);
        if (escaping === "" || rewritten !== json) yield [name + escaping, rewritten];
      }
    }
  }
  yield ["as JavaScript's JSON.stringify writes it", JSON.stringify(JSON.parse(document.text))];
}

/** Numbers keep their digits. */
function written(document: JsonDocument, node: JsonNode, layout: Layout & { sorted: boolean }, margin: string): string {
  const { comma, colon, indent, sorted } = layout;
  const inner = margin + (indent ?? "");
  const members = sorted ? node.members?.toSorted((a, b) => (a.key < b.key ? -1 : 1)) : node.members;
  const parts =
    members?.map(({ key, value }) => JSON.stringify(key) + colon + written(document, value, layout, inner)) ??
    node.items?.map((item) => written(document, item, layout, inner));
  if (!parts) {
    const text = textOf(document, node);
    return text.startsWith('"') ? JSON.stringify(JSON.parse(text)) : text;
  }
  const content = indent && parts.length > 0 ? inner + parts.join(comma + inner) + margin : parts.join(comma);
  return members ? `{${content}}` : `[${content}]`;
}
