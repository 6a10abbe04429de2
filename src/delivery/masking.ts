export const MASK = "***";

const CREDENTIAL_NAME =
  /auth(?!or(?!i[sz]))|cookie|token|secret|passw|passphrase|credential|session|bearer|jwt|assertion|oidc|(?:api|access|private|app|license)key|(?:^|[-_])(?:key|pass|pwd)(?:$|[-_])/i;
// A signature is no credential, and a refused request can only be verified again if it is kept.
const HARMLESS_NAME =
  /(?:signature|hmac)(?:[-_](?:sha)?\d+)?$|(?:idempotency|ordering|partition|event)[-_]key$|^www-authenticate$/i;
const TOKEN_LIKE_SEGMENT = /^(?=.*\d)(?=.*[a-z]).{20,}$|^(?=.*[A-Z])(?=.*[a-z])[\w-]{24,}$|^(?=.*\d)[A-Z\d]{20,}$/;
/** Shorter values turn up in ordinary text by chance. */
const MIN_SCRUBBED_CHARACTERS = 4;

export function isCredentialHeader(name: string): boolean {
  return CREDENTIAL_NAME.test(name) && !HARMLESS_NAME.test(name);
}

/** Joins repeated headers, and hides the values of those named like credentials. */
export function maskHeaders(headers: Record<string, string | string[] | undefined>): Record<string, string> {
  const masked: Record<string, string> = {};
  for (const name of Object.keys(headers)) {
    const value = headers[name];
    if (value === undefined) continue;
    if (isCredentialHeader(name)) masked[name] = MASK;
    else masked[name] = typeof value === "string" ? value : value.join(", ");
  }
  return masked;
}

/** Hides userinfo, query values and path segments that look like tokens; of a secret URL, all but the origin. */
export function maskUrl(url: string, isSecret: boolean): string {
  if (!URL.canParse(url)) return MASK;
  const { protocol, username, password, host, pathname, search } = new URL(url);
  if (host === "") return MASK;
  const origin = `${protocol}//${username || password ? `${MASK}@` : ""}${host}`;
  if (isSecret) return `${origin}/${MASK}`;
  const path = pathname
    .split("/")
    .map((segment) => (TOKEN_LIKE_SEGMENT.test(segment) ? MASK : segment))
    .join("/");
  if (search === "") return origin + path;
  const parameters = search.slice(1).split("&");
  return `${origin}${path}?${parameters.map((each) => `${nameWithSign(each)}${MASK}`).join("&")}`;
}

/** The parts of a request's path and query that `maskUrl` hides, as written and decoded. */
export function tokensOfPath(pathAndQuery: string, isSecret: boolean): string[] {
  const [path = "", ...query] = pathAndQuery.split("?");
  const segments = path.split("/").filter((each) => (isSecret ? each.length >= 8 : TOKEN_LIKE_SEGMENT.test(each)));
  const parameters = query.join("?").split("&");
  const values = parameters.map((each) => each.slice(nameWithSign(each).length));
  return [...(isSecret ? [path] : []), ...segments, ...values].flatMap((token) => [token, percentDecoded(token)]);
}

/** Takes known secrets out of text that a target or a library wrote. */
export class Scrubber {
  readonly #spellings: string[];

  constructor(secrets: string[]) {
    const spellings = secrets.filter((secret) => secret.length >= MIN_SCRUBBED_CHARACTERS).flatMap(spellingsOf);
    this.#spellings = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  }

  scrub(text: string): string {
    let scrubbed = text;
    for (const spelling of this.#spellings) scrubbed = scrubbed.replaceAll(spelling, MASK);
    return scrubbed;
  }

  /** For text that was cut short, and so may end in the first part of a secret. */
  scrubCut(text: string): string {
    const scrubbed = this.scrub(text);
    let end = scrubbed.length;
    for (const spelling of this.#spellings) {
      for (let start = Math.max(0, scrubbed.length - spelling.length); start < end; start++) {
        if (scrubbed[start] === spelling[0] && spelling.startsWith(scrubbed.slice(start))) end = start;
      }
    }
    return scrubbed.slice(0, end);
  }
}

/** Leaves text that is not valid percent-encoding as it is. */
export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** How a secret looks when it is echoed plainly, in a header, in JSON, in a URL or in HTML. */
function spellingsOf(secret: string): string[] {
  const bytes = Buffer.from(secret);
  const inJson = JSON.stringify(secret).slice(1, -1);
  const inUrl = encodeURIComponent(bytes.toString());
  const inHtml = secret.replaceAll("&", "&amp;");
  return [secret, bytes.toString("latin1"), inJson, inJson.replaceAll("/", "\\/"), inUrl, inHtml];
}

/** Empty for a bare value, also when that is base64 and ends in padding. */
function nameWithSign(parameter: string): string {
  return /^[^=]*=(?!=?$)/.exec(parameter)?.[0] ?? "";
}
