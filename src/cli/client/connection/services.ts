import type { V1Pod, V1Service, V1ServicePort } from "@kubernetes/client-node";
import { Failure, tolerating } from "../failure.ts";
import type { Cluster } from "./cluster.ts";

const OUR_LABEL = { "app.kubernetes.io/name": "hooktender" };
export const COMPONENT_LABEL = "app.kubernetes.io/component";
const INSTANCE_LABEL = "app.kubernetes.io/instance";
/** Not the context's own namespace: whoever can create a Service there would be handed the user's token. */
const USUAL_NAMESPACES = ["hooktender", "hooktender-system"];
const NAME_THE_SERVICE = "Name it with --service NAMESPACE/NAME or HOOKTENDER_SERVICE.";

export interface Service {
  namespace: string;
  name: string;
  port: V1ServicePort;
  selector: Record<string, string>;
  /** What everything of the same Helm release is labelled with. */
  releaseLabels: Record<string, string>;
}

/** `given` is a namespace, or namespace/name. Among several it never picks. */
export async function findManagementService(cluster: Cluster, given: string | undefined): Promise<Service> {
  const [namespace, name] = given?.split("/") ?? [];
  const labels = { ...OUR_LABEL, [COMPONENT_LABEL]: "controller" };
  const inNamespace = (each: string): Promise<V1Service[]> => cluster.list(servicesPath(each), labels);
  let candidates: V1Service[] | undefined;
  if (namespace && name) candidates = [await cluster.call("GET", `${servicesPath(namespace)}/${name}`)];
  else if (namespace) candidates = await inNamespace(namespace);
  else candidates = await cluster.list<V1Service>("/api/v1/services", labels).catch(tolerating(403));
  if (!candidates) {
    const found = await Promise.all(USUAL_NAMESPACES.map((each) => inNamespace(each).catch(tolerating(403))));
    candidates = found.flatMap((services) => services ?? []);
    if (candidates.length === 0) {
      const cause = `You may not list Services across ${cluster.context}, and Hooktender's was not found in ${USUAL_NAMESPACES.join(" or ")}.`;
      throw new Failure("refused", cause, NAME_THE_SERVICE);
    }
  }

  const services = withPort(candidates, "management");
  if (services.length > 1) {
    const names = services.map((each) => `${each.namespace}/${each.name}`).join(", ");
    throw new Failure("usage", `Several Services are labelled as Hooktender's: ${names}.`, NAME_THE_SERVICE);
  }
  if (services[0]) return services[0];
  throw new Failure(
    "unreachable",
    `No Hooktender Service with a port named management is in ${given ?? `the cluster of the context ${cluster.context}`}.`,
    "Install the Helm chart, or choose with --context, --service, --server or --local.",
  );
}

export async function findIngestService(cluster: Cluster, { namespace, releaseLabels }: Service): Promise<Service> {
  const labels = { ...releaseLabels, [COMPONENT_LABEL]: "ingest" };
  const [service] = withPort(await cluster.list(servicesPath(namespace), labels), "ingest");
  if (service) return service;
  throw new Failure("unreachable", `No ingest Service is in the namespace ${namespace}.`, "Give --ingest URL.");
}

export function podsOf(cluster: Cluster, namespace: string, labels: Record<string, string>): Promise<V1Pod[]> {
  return cluster.list(`/api/v1/namespaces/${namespace}/pods`, labels);
}

export function isReady({ status }: V1Pod): boolean {
  return status?.conditions?.some((condition) => condition.type === "Ready" && condition.status === "True") ?? false;
}

function servicesPath(namespace: string): string {
  return `/api/v1/namespaces/${namespace}/services`;
}

function withPort(services: V1Service[], portName: string): Service[] {
  return services.flatMap(({ metadata: { namespace = "", name = "", labels = {} } = {}, spec }) => {
    const port = spec?.ports?.find((each) => each.name === portName);
    const instance = labels[INSTANCE_LABEL];
    const releaseLabels = { ...OUR_LABEL, ...(instance && { [INSTANCE_LABEL]: instance }) };
    return port && spec?.selector ? [{ namespace, name, port, selector: spec.selector, releaseLabels }] : [];
  });
}
