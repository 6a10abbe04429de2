import { messageOf } from "../../../runtime/errors.ts";
import { Failure, HttpFailure } from "../failure.ts";
import type { Cluster } from "./cluster.ts";
import { PortForwardAgent } from "./port-forward.ts";
import type { Service } from "./services.ts";
import { bodyOf, exchange, objectIn, type Transport } from "./transport.ts";

const PROBE = { path: "/health", timeoutMs: 15_000 };

/**
 * Port-forward works whatever firewall lies between the control plane and the pods. The service proxy needs a far
 * narrower right, so it is what on-call users are given.
 */
export async function serviceTransport(cluster: Cluster, service: Service): Promise<Transport> {
  const problems: unknown[] = [];
  for (const transport of [forwarded(cluster, service), proxied(cluster, service)]) {
    try {
      // Any answer of the pod's own will do: ingest has no such route.
      await bodyOf(await transport.open(PROBE));
      return transport;
    } catch (error) {
      problems.push(error);
    }
  }
  const [byForward, byProxy] = problems;
  const { namespace, name, port } = service;
  const isRefused =
    byProxy instanceof HttpFailure && byProxy.status === 403 && /forbidden|may not/.test(messageOf(byForward));
  throw new Failure(
    isRefused ? "refused" : "unreachable",
    `Neither way to ${namespace}/${name} works. Port-forward: ${messageOf(byForward)} Service proxy: ${messageOf(byProxy)}`,
    isRefused
      ? `Ask for get and create on services/proxy, for ${name}:${port.name} in the namespace ${namespace}.`
      : `Check the pods with: kubectl get pods -n ${namespace}`,
  );
}

function forwarded(cluster: Cluster, service: Service): Transport {
  const title = `the Service ${service.namespace}/${service.name}`;
  const options = { agent: new PortForwardAgent(cluster, service) };
  const origin = `http://${service.name}.${service.namespace}.svc`;
  return { title, open: (call) => exchange(origin + call.path, call, { title, options }) };
}

function proxied(cluster: Cluster, { namespace, name, port }: Service): Transport {
  const prefix = `/api/v1/namespaces/${namespace}/services/${name}:${port.name}/proxy`;
  return {
    title: `the Service ${namespace}/${name}`,
    dropsAuthorization: true,
    async open(call) {
      const response = await cluster.open({ ...call, path: prefix + call.path });
      if (call.path !== PROBE.path || response.statusCode === 200 || response.statusCode === 404) return response;
      const status = response.statusCode ?? 0;
      throw new HttpFailure(status, String(objectIn(await bodyOf(response))?.message ?? `status ${status}`));
    },
  };
}
