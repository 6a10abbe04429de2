import { Agent } from "node:http";
import { Duplex, PassThrough, Writable } from "node:stream";
import { PortForward, type V1Pod } from "@kubernetes/client-node";
import { Failure } from "../failure.ts";
import type { Cluster } from "./cluster.ts";
import { isReady, podsOf, type Service } from "./services.ts";

/** Makes each connection a port-forward to one of the Service's pods. No local port is opened for others to use. */
export class PortForwardAgent extends Agent {
  readonly #cluster: Cluster;
  readonly #service: Service;

  constructor(cluster: Cluster, service: Service) {
    super({ keepAlive: true });
    this.#cluster = cluster;
    this.#service = service;
  }

  override createConnection(_options: unknown, done?: (error: Error | null, tunnel: Duplex) => void): undefined {
    this.#dial().then(
      (tunnel) => done?.(null, tunnel),
      (error) => done?.(error, undefined as never),
    );
  }

  // Node's own versions of these two call methods that only a TCP socket has.
  override keepSocketAlive(): boolean {
    return true;
  }

  override reuseSocket(): void {}

  /** The pod is chosen anew each time, so that a stream comes back after a rollout. */
  async #dial(): Promise<Duplex> {
    const { namespace, name, selector } = this.#service;
    const running = (await podsOf(this.#cluster, namespace, selector)).filter(
      ({ status, metadata }) => status?.phase === "Running" && !metadata?.deletionTimestamp,
    );
    // A controller that is not ready can still say why.
    const pod = running.find(isReady) ?? running[0];
    if (!pod) {
      const fix = `See why with: kubectl get pods -n ${namespace}`;
      throw new Failure("unreachable", `No pod of the Service ${namespace}/${name} is running.`, fix);
    }

    const outgoing = new PassThrough();
    const tunnel = new Duplex({ read() {}, write: (chunk, _encoding, done) => void outgoing.write(chunk, done) });
    // Before a request has taken it, and while it is idle, closing is all that a failure has to do.
    tunnel.on("error", () => {});
    const socket = await new PortForward(this.#cluster.kubeConfig)
      .portForward(
        namespace,
        pod.metadata?.name ?? "",
        [this.#portOn(pod)],
        sink((chunk) => tunnel.push(chunk)),
        sink((chunk) => tunnel.destroy(new Error(chunk.toString()))),
        outgoing,
      )
      .catch((event: { message?: string }) => {
        throw new Error(event.message?.endsWith("403") ? "you may not use pods/portforward" : event.message);
      });
    if (typeof socket === "function") throw new Error("port-forward gave no socket");
    socket.on("close", () => tunnel.push(null));
    tunnel.on("end", () => tunnel.destroy()).on("close", () => socket.terminate());
    return tunnel.resume();
  }

  #portOn({ spec }: V1Pod): number {
    const { targetPort, port } = this.#service.port;
    if (typeof targetPort !== "string") return targetPort ?? port;
    const ports = spec?.containers.flatMap((container) => container.ports ?? []);
    return ports?.find(({ name }) => name === targetPort)?.containerPort ?? port;
  }
}

function sink(take: (chunk: Buffer) => void): Writable {
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      if (chunk.length > 0) take(chunk);
      done();
    },
  });
}
