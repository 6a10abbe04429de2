import type { V1ContainerStatus, V1CustomResourceDefinition, V1Pod } from "@kubernetes/client-node";
import { GROUP, KIND_NAMES, KINDS, type Kind, VERSION } from "../../../resources/kinds.ts";
import type { Cluster } from "../connection/cluster.ts";
import { COMPONENT_LABEL, isReady } from "../connection/services.ts";
import { tolerating } from "../failure.ts";
import { counted } from "../terminal/wording.ts";
import { type Finding, orElseOk, problem, warning } from "./finding.ts";

const ROLES = ["controller", "ingest", "dispatcher"];
const RECENT_RESTART_MS = 3_600_000;
const INSTALL_CRDS = "Upgrade the Helm release with its CRDs enabled, or: kubectl apply --server-side -f crds/";

export async function crdFindings(cluster: Cluster): Promise<Finding[]> {
  const check = async (kind: Kind): Promise<Finding[]> => {
    const name = `${KINDS[kind].plural}.${GROUP}`;
    const path = `/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${name}`;
    const crd = await cluster.call<V1CustomResourceDefinition>("GET", path).catch(tolerating(404));
    if (!crd) return [problem(`${name} is not installed.`, INSTALL_CRDS)];
    if (crd.metadata?.deletionTimestamp) {
      return [
        problem(`${name} is being deleted.`, `Once it is gone, install it and your resources again. ${INSTALL_CRDS}`),
      ];
    }
    if (!crd.status?.conditions?.some(({ type, status }) => type === "Established" && status === "True")) {
      return [problem(`${name} is not established.`, `See why: kubectl describe crd ${name}`)];
    }
    const version = crd.spec.versions.find((each) => each.name === VERSION && each.served);
    if (!version) return [problem(`${name} does not serve ${VERSION}.`, INSTALL_CRDS)];
    const known = version.schema?.openAPIV3Schema?.properties?.spec?.properties ?? {};
    const missing = Object.keys(KINDS[kind].spec.shape).filter((field) => !(field in known));
    return missing.length > 0
      ? [warning(`${name} is older than this program: it lacks ${missing.join(", ")}.`, INSTALL_CRDS)]
      : [];
  };
  return orElseOk((await Promise.all(KIND_NAMES.map(check))).flat(), `all ${KIND_NAMES.length} serve ${VERSION}`);
}

export function podFindings(all: V1Pod[], namespace: string, nowMs: number): Finding[] {
  // Hooks and tests run to an end, and a pod that is being replaced is no longer meant to be ready.
  const pods = all.filter(
    ({ spec, metadata }) => (spec?.restartPolicy ?? "Always") === "Always" && !metadata?.deletionTimestamp,
  );
  const absent = ROLES.filter((role) => !pods.some(({ metadata }) => metadata?.labels?.[COMPONENT_LABEL] === role));
  const findings = [
    ...absent.map((role) =>
      problem(
        `There is no ${role} pod in ${namespace}.`,
        `Check its replicas and events: kubectl describe deploy,sts -n ${namespace}`,
      ),
    ),
    ...pods.flatMap((pod) => findingOn(pod, namespace, nowMs) ?? []),
  ];
  return orElseOk(findings, `${counted(pods.length, "pod")} ready in ${namespace}`);
}

function findingOn(pod: V1Pod, namespace: string, nowMs: number): Finding | undefined {
  const {
    metadata: { name } = {},
    status: { conditions = [], containerStatuses = [], initContainerStatuses = [], phase, message } = {},
  } = pod;
  const where = `${name} -n ${namespace}`;
  const containers = [...initContainerStatuses, ...containerStatuses];
  const restarted = containers.find((each) => restartedRecently(each, nowMs))?.lastState?.terminated;
  const afterRestart =
    restarted?.reason === "OOMKilled"
      ? "It ran out of memory. Raise its resources.limits.memory in the Helm values."
      : `See how it ended: kubectl logs --previous ${where}`;
  if (isReady(pod))
    return restarted && warning(`${name} restarted in the last hour (${restarted.reason}).`, afterRestart);
  if (phase === "Failed")
    return warning(`${name} has failed: ${message}`, `It is replaced; remove it: kubectl delete pod ${where}`);

  const unscheduled = conditions.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (unscheduled) {
    return problem(
      `${name} has no node: ${unscheduled.message}`,
      "Add room to the cluster, lower its requests, or provide its volume.",
    );
  }
  const waiting = containers.find(({ state }) => state?.waiting)?.state?.waiting;
  if (!waiting) return problem(`${name} is not ready.`, `Its log says what it waits for: kubectl logs ${where}`);
  const cause = `${name} is in ${waiting.reason}${waiting.message ? `: ${waiting.message}` : "."}`;
  if (/Image/.test(waiting.reason ?? ""))
    return problem(cause, "Check the image's name and tag, and the pull secrets, in the Helm values.");
  return problem(
    cause,
    waiting.reason === "CrashLoopBackOff" ? afterRestart : `See its events: kubectl describe pod ${where}`,
  );
}

function restartedRecently({ lastState }: V1ContainerStatus, nowMs: number): boolean {
  return nowMs - Date.parse(String(lastState?.terminated?.finishedAt)) < RECENT_RESTART_MS;
}
