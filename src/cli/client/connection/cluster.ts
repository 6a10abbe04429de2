import type { IncomingMessage } from "node:http";
import type { RequestOptions } from "node:https";
import type { KubeConfig } from "@kubernetes/client-node";
import { messageOf } from "../../../runtime/errors.ts";
import { Failure, HttpFailure } from "../failure.ts";
import { bodyOf, type Call, exchange, isOk, objectIn } from "./transport.ts";

/** A credential plugin takes a second or more, and names no expiry for some tokens. */
const CREDENTIALS_KEPT_MS = 30_000;

/** The Kubernetes API server of one context. */
export class Cluster {
  readonly kubeConfig: KubeConfig;
  readonly context: string;
  readonly namespace: string;
  readonly #server: string;
  #credentials: { options: Promise<RequestOptions>; madeAt: number } | undefined;

  constructor(kubeConfig: KubeConfig) {
    this.kubeConfig = kubeConfig;
    this.context = kubeConfig.getCurrentContext();
    this.namespace = kubeConfig.getContextObject(this.context)?.namespace?.trim() || "default";
    this.#server = kubeConfig.getCurrentCluster()?.server.replace(/\/+$/, "") ?? "";
  }

  /** Static, from a file, or from a plugin. Undefined for a user who has only a client certificate. */
  async token(): Promise<string | undefined> {
    const headers = (await this.#options()).headers as Record<string, string> | undefined;
    return headers?.Authorization?.replace(/^Bearer /, "");
  }

  async open(call: Call): Promise<IncomingMessage> {
    return exchange(this.#server + call.path, call, {
      title: `the cluster of the context ${this.context}`,
      fix: "Check `kubectl cluster-info`, or choose with --context, --server or --local.",
      options: await this.#options(),
    });
  }

  async call<T>(method: string, path: string, body?: object): Promise<T> {
    const headers = { accept: "application/json", "content-type": "application/json" };
    const response = await this.open({ method, path, headers, body: body && JSON.stringify(body) });
    const answer = objectIn(await bodyOf(response));
    if (isOk(response) && answer) return answer as T;
    const status = response.statusCode ?? 0;
    const fix =
      status === 401 ? `Log in again; the credentials of the context ${this.context} were refused.` : undefined;
    throw new HttpFailure(status, `Kubernetes answered ${status}: ${answer?.message ?? response.statusMessage}`, fix);
  }

  async list<T>(path: string, labels: Record<string, string>): Promise<T[]> {
    const labelSelector = Object.entries(labels).map((label) => label.join("="));
    const query = new URLSearchParams({ labelSelector: labelSelector.join(",") });
    return (await this.call<{ items: T[] }>("GET", `${path}?${query}`)).items;
  }

  #options(): Promise<RequestOptions> {
    if (!this.#credentials || performance.now() - this.#credentials.madeAt > CREDENTIALS_KEPT_MS) {
      this.#credentials = { options: this.#authenticate(), madeAt: performance.now() };
    }
    return this.#credentials.options;
  }

  async #authenticate(): Promise<RequestOptions> {
    const options: RequestOptions = {};
    await this.kubeConfig.applyToHTTPSOptions(options).catch((error) => {
      // A plugin's output that is not JSON is quoted in the parser's message, and may be a token.
      const cause =
        error instanceof SyntaxError ? "its plugin did not print an ExecCredential" : messageOf(error).trim();
      throw new Failure(
        "refused",
        `The credentials of the context ${this.context} cannot be had: ${cause}`,
        "Check that `kubectl get namespaces` works with this kubeconfig.",
      );
    });
    const headers = options.headers as Record<string, string> | undefined;
    if (headers?.Authorization) headers.Authorization = headers.Authorization.trim();
    return options;
  }
}
