import { request } from "node:http";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { connect as connectTls, type SecureContext } from "node:tls";
import type { AttemptReport } from "../log/records/attempts.ts";
import type { ServiceGrant } from "../routes/route.ts";
import { UsageError } from "../runtime/errors.ts";
import type { AddressGuard } from "./address-guard.ts";
import { type Deadline, elapsedMs } from "./deadline.ts";
import { asFailure, Failure } from "./failure.ts";
import { cached, type Resolve, systemResolver } from "./resolver.ts";
import { type Origin, parseTargetUrl, type TargetUrl } from "./url.ts";

/** Node's 250 ms gives up on a distant address before it can answer. */
const NEXT_ADDRESS_AFTER_MS = 1000;

export type Timings = AttemptReport["timings"];

export interface DialerOptions {
  guard: AddressGuard;
  /** An HTTP proxy's URL. */
  egressProxy?: string;
  /** Instead of the system's resolver. */
  resolve?: Resolve;
}

export interface Peer extends Origin {
  services: ServiceGrant[];
  secureContext?: SecureContext;
}

/** Opens every outbound connection, and only to an address that the guard has just passed. */
export class Dialer {
  readonly guard: AddressGuard;
  readonly #proxy: TargetUrl | undefined;
  readonly #resolve: Resolve;
  readonly #sockets = new Set<Socket>();
  #closed = false;

  constructor({ guard, egressProxy, resolve }: DialerOptions) {
    this.guard = guard;
    this.#proxy = egressProxy ? parseProxy(egressProxy) : undefined;
    this.#resolve = cached(resolve ?? systemResolver());
  }

  get openSockets(): number {
    return this.#sockets.size;
  }

  /** Fills in `timings` as it goes, so that a failed attempt shows how far it came. Rejects with a Failure. */
  async dial(peer: Peer, deadline: Deadline, timings: Timings): Promise<Socket> {
    const grant = peer.services.find(({ host }) => host === peer.host);
    const found = isIP(peer.host)
      ? [peer.host]
      : await timed(timings, "dnsMs", () => this.#lookUp(grant?.qualifiedHost ?? peer.host, deadline));
    const refusals = found.map((address) => this.guard.refusalOfAddress(address, peer.services));
    const addresses = found.filter((_, index) => refusals[index] === undefined);
    if (addresses.length === 0) throw new Failure("addressRefused", `${peer.host} is refused: ${refusals[0]}`);

    // A Service is inside the cluster, where a proxy on its edge cannot reach.
    const proxy = grant && addresses.every((each) => grant.addresses.includes(each)) ? undefined : this.#proxy;
    const socket = await timed(timings, "connectMs", () =>
      proxy ? this.#tunnelToAny(proxy, addresses, peer.port, deadline) : this.#connect(peer, addresses, deadline),
    );
    return peer.secure ? timed(timings, "tlsMs", () => this.#secure(socket, peer, deadline)) : socket;
  }

  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  async #lookUp(host: string, deadline: Deadline): Promise<string[]> {
    try {
      const found = await deadline.step<string[]>(`looking up ${host}`, (resolve, reject) => {
        this.#resolve(host).then(resolve, reject);
      });
      if (found.length === 0) throw new Error("it has no address");
      return found;
    } catch (error) {
      throw asFailure(error, "dns", `Could not look up ${host}`);
    }
  }

  async #connect({ host, port }: Origin, addresses: string[], deadline: Deadline): Promise<Socket> {
    if (this.#closed) throw new Failure("connect", "Hooktender is stopping");
    const checked = addresses.map((address) => ({ address, family: isIP(address) }));
    const lookup: LookupFunction = (_host, _options, answer) => process.nextTick(answer, null, checked);
    const socket = connect({
      host,
      port,
      lookup,
      noDelay: true,
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: NEXT_ADDRESS_AFTER_MS,
    });
    this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
    return ready(socket, "connect", deadline, `connecting to ${host}`).catch((error) => {
      throw asFailure(error, "connect", `Could not connect to ${host}`);
    });
  }

  async #secure(socket: Socket, peer: Origin & Partial<Peer>, deadline: Deadline): Promise<Socket> {
    const { host, secureContext } = peer;
    const servername = isIP(host) ? undefined : host.replace(/\.$/, "");
    const secured = connectTls({ socket, host, servername, secureContext, ALPNProtocols: ["http/1.1"] });
    return ready(secured, "secureConnect", deadline, `in the TLS handshake with ${host}`).catch((error) => {
      socket.destroy();
      throw asFailure(error, "tls", `TLS with ${host} failed`);
    });
  }

  async #tunnelToAny(proxy: TargetUrl, addresses: string[], port: number, deadline: Deadline): Promise<Socket> {
    const [address = "", ...others] = addresses;
    try {
      return await this.#tunnel(proxy, isIP(address) === 6 ? `[${address}]:${port}` : `${address}:${port}`, deadline);
    } catch (error) {
      const failure = asFailure(error, "connect", "The tunnel broke");
      if (failure.kind === "connect" && others.length > 0) return this.#tunnelToAny(proxy, others, port, deadline);
      throw new Failure(failure.kind, `Through the egress proxy: ${failure.message}`);
    }
  }

  /** The proxy is given the checked address. Given the name, it could resolve it to another. */
  async #tunnel(proxy: TargetUrl, authority: string, deadline: Deadline): Promise<Socket> {
    const addresses = isIP(proxy.host) ? [proxy.host] : await this.#lookUp(proxy.host, deadline);
    const plain = await this.#connect(proxy, addresses, deadline);
    const socket = proxy.secure ? await this.#secure(plain, proxy, deadline) : plain;
    const headers = { host: authority, ...(proxy.basic && { "proxy-authorization": proxy.basic.authorization }) };
    try {
      return await deadline.step<Socket>("waiting for a tunnel", (resolve, reject) => {
        request({ method: "CONNECT", path: authority, headers, createConnection: () => socket })
          .on("connect", ({ statusCode = 0 }) => {
            if (statusCode >= 200 && statusCode < 300) resolve(socket);
            else reject(new Failure("connect", `It answered ${statusCode} to CONNECT ${authority}`));
          })
          .on("error", reject)
          .end();
      });
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}

function parseProxy(text: string): TargetUrl {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return parseTargetUrl(text);
  throw new UsageError("The egress proxy must be an http:// or https:// URL, such as http://proxy.internal:3128");
}

async function timed<T>(timings: Timings, phase: "dnsMs" | "connectMs" | "tlsMs", run: () => Promise<T>): Promise<T> {
  const began = performance.now();
  try {
    return await run();
  } finally {
    timings[phase] = elapsedMs(began);
  }
}

async function ready(socket: Socket, event: string, deadline: Deadline, doing: string): Promise<Socket> {
  // Whoever uses the socket learns of errors in its own way; none may go unhandled in between.
  socket.on("error", () => {});
  try {
    await deadline.step<void>(doing, (resolve, reject) => {
      socket.once(event, resolve).once("error", reject);
      socket.once("close", () => reject(new Error("the connection was closed")));
    });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
