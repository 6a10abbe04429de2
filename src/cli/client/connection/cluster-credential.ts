import type { V1Secret, V1ServiceAccount } from "@kubernetes/client-node";
import { Failure, tolerating } from "../failure.ts";
import { note, styled } from "../terminal/output.ts";
import type { Cluster } from "./cluster.ts";
import { COMPONENT_LABEL, podsOf, type Service } from "./services.ts";

/** The shortest that Kubernetes grants. */
const TOKEN_SECONDS = 600;
const RENEW_AFTER_MS = (TOKEN_SECONDS * 1000) / 2;

interface Borrowed {
  credential: string;
  origin: string;
}

/** The user's own token. A certificate cannot be passed on, so its holder borrows what their RBAC lets them. */
export function clusterCredential(cluster: Cluster, service: () => Promise<Service>): () => Promise<string> {
  let borrowed: (Borrowed & { at: number }) | undefined;
  return async () => {
    const token = await cluster.token();
    if (token) return token;
    if (!borrowed || Date.now() - borrowed.at > RENEW_AFTER_MS) {
      const next = await borrow(cluster, await service());
      if (!borrowed) note(styled("dim", `Your kubeconfig has no token; using ${next.origin}.`));
      borrowed = { ...next, at: Date.now() };
    }
    return borrowed.credential;
  };
}

export async function secretValue(
  cluster: Cluster,
  namespace: string,
  { name, key }: { name: string; key: string },
): Promise<Buffer | undefined> {
  const path = `/api/v1/namespaces/${namespace}/secrets/${encodeURIComponent(name)}`;
  const value = (await cluster.call<V1Secret>("GET", path)).data?.[key];
  return value ? Buffer.from(value, "base64") : undefined;
}

async function borrow(cluster: Cluster, service: Service): Promise<Borrowed> {
  for (const attempt of [accountToken, adminKey]) {
    const borrowed = await attempt(cluster, service).catch(tolerating(403, 404));
    if (borrowed) return borrowed;
  }
  throw new Failure(
    "refused",
    `The context ${cluster.context} has no token, and Hooktender cannot check a client certificate. ` +
      `Neither a token of its cli ServiceAccount nor its admin key could be had from ${service.namespace}.`,
    'Use an account that may see deliveries: HOOKTENDER_KEY="$(kubectl create token ACCOUNT -n NAMESPACE)"',
  );
}

async function accountToken(cluster: Cluster, { namespace, releaseLabels }: Service): Promise<Borrowed | undefined> {
  const accounts = `/api/v1/namespaces/${namespace}/serviceaccounts`;
  const [account] = await cluster.list<V1ServiceAccount>(accounts, { ...releaseLabels, [COMPONENT_LABEL]: "cli" });
  const name = account?.metadata?.name;
  if (!name) return undefined;
  const request = { spec: { expirationSeconds: TOKEN_SECONDS } };
  const { status } = await cluster.call<{ status: { token: string } }>("POST", `${accounts}/${name}/token`, request);
  return { credential: status.token, origin: `a short-lived one of the ServiceAccount ${namespace}/${name}` };
}

async function adminKey(cluster: Cluster, { namespace, selector }: Service): Promise<Borrowed | undefined> {
  const variables = (await podsOf(cluster, namespace, selector))
    .flatMap(({ spec }) => spec?.containers ?? [])
    .flatMap(({ env }) => env ?? []);
  const { name, key } = variables.find((each) => each.name === "HOOKTENDER_ADMIN_KEY")?.valueFrom?.secretKeyRef ?? {};
  const credential = name && key && (await secretValue(cluster, namespace, { name, key }))?.toString().trim();
  return credential ? { credential, origin: `the admin key in the Secret ${namespace}/${name}` } : undefined;
}
