import type { TargetRoute } from "../routes/route.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Answer } from "./connection.ts";
import { Deadline } from "./deadline.ts";
import { Failure } from "./failure.ts";
import { Scrubber } from "./masking.ts";
import type { Pool } from "./pool.ts";
import { isSuccess } from "./port.ts";

const MAX_RESPONSE_BYTES = 64 * 1024;
const DEFAULT_LIFETIME_MS = 3_600_000;
const RENEW_AHEAD_MS = 30_000;
const TOKEN = /^[\x21-\x7e]{1,16384}$/;
const ERROR_CODE = /^[a-z_]{1,40}$/;

type Credentials = NonNullable<TargetRoute["oauth2"]>;

export interface AccessToken {
  authorization: string;
  scrubber: Scrubber;
  renewAt: number;
}

/** One route's access token, by the client credentials grant. */
export class TokenSource {
  readonly #credentials: Credentials;
  readonly #pool: Pool;
  readonly #timeoutMs: number;
  #token: AccessToken | undefined;
  #fetching: Promise<AccessToken> | undefined;
  /** Servers must take the client's credentials as Basic auth, yet some take them only in the form. */
  #sendsInForm = false;

  constructor(credentials: Credentials, pool: Pool, timeoutMs: number) {
    this.#credentials = credentials;
    this.#pool = pool;
    this.#timeoutMs = timeoutMs;
  }

  cached(): AccessToken | undefined {
    return this.#token && Date.now() < this.#token.renewAt ? this.#token : undefined;
  }

  /** Gives a token other than `rejected`. All callers share one request, which outlives any one's deadline. */
  renew(deadline: Deadline, rejected?: AccessToken): Promise<AccessToken> {
    if (this.#token === rejected) this.#token = undefined;
    return deadline.step("waiting for an OAuth2 token", (resolve, reject) => {
      const token = this.cached();
      if (token) return resolve(token);
      this.#fetching ??= this.#fetch().finally(() => {
        this.#fetching = undefined;
      });
      this.#fetching.then(resolve, reject);
    });
  }

  async #fetch(): Promise<AccessToken> {
    const deadline = new Deadline(this.#timeoutMs);
    try {
      const askedAt = Date.now();
      let answer = await this.#ask(this.#sendsInForm, deadline);
      if (answer.statusCode === 400 || answer.statusCode === 401) {
        const otherWay = await this.#ask(!this.#sendsInForm, deadline);
        if (isSuccess(otherWay)) {
          this.#sendsInForm = !this.#sendsInForm;
          answer = otherWay;
        }
      }
      this.#token = tokenOf(answer, askedAt);
      return this.#token;
    } catch (error) {
      throw new Failure("oauth2", `No OAuth2 token from ${this.#pool.url.origin}. ${messageOf(error)}`);
    } finally {
      deadline.clear();
    }
  }

  #ask(inForm: boolean, deadline: Deadline): Promise<Answer> {
    const { clientId, clientSecret, scopes, audience } = this.#credentials;
    const form = new URLSearchParams({ grant_type: "client_credentials" });
    if (scopes.length > 0) form.set("scope", scopes.join(" "));
    if (audience) form.set("audience", audience);
    const headers = ["content-type", "application/x-www-form-urlencoded", "accept", "application/json"];
    if (inForm) {
      form.set("client_id", clientId);
      form.set("client_secret", clientSecret);
    } else {
      const pair = `${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`;
      headers.push("authorization", `Basic ${Buffer.from(pair).toString("base64")}`);
    }
    const body = Buffer.from(form.toString());
    const outgoing = { method: "POST", path: this.#pool.url.path, headers, body, keepBytes: MAX_RESPONSE_BYTES };
    return this.#pool.request(outgoing, deadline, { reused: false });
  }
}

/** Of a refusal only the standard error code is repeated: its description may quote the credentials. */
function tokenOf(answer: Answer, askedAt: number): AccessToken {
  const { access_token: value, expires_in: expiresIn, error } = jsonFieldsOf(answer.body);
  if (!isSuccess(answer)) {
    const code = typeof error === "string" && ERROR_CODE.test(error) ? ` (${error})` : "";
    throw new Error(`It answered ${answer.statusCode}${code}; check target.oauth2 and its Secret`);
  }
  if (typeof value !== "string" || !TOKEN.test(value)) {
    throw new Error("Its answer holds no usable access_token; check target.oauth2.tokenUrl");
  }
  const statedMs = Number(expiresIn) * 1000;
  const lifetimeMs = statedMs > 0 ? statedMs : DEFAULT_LIFETIME_MS;
  return {
    authorization: `Bearer ${value}`,
    scrubber: new Scrubber([value]),
    renewAt: askedAt + Math.max(lifetimeMs - RENEW_AHEAD_MS, lifetimeMs / 2),
  };
}

export function jsonFieldsOf(body: Buffer): Record<string, unknown> {
  try {
    return Object(JSON.parse(new TextDecoder().decode(body)));
  } catch {
    return {};
  }
}
