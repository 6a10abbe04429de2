import { dirname, resolve } from "node:path";
import { KubeConfig, type User } from "@kubernetes/client-node";
import { parse } from "yaml";
import { messageOf } from "../../../runtime/errors.ts";
import { Failure } from "../failure.ts";
import { readText } from "../input.ts";

/** Merged as kubectl does it: the first file to use a name, or to choose a context, wins. No files: the pod's account. */
export async function loadKubeConfig(files: string[], context: string | undefined): Promise<KubeConfig> {
  const merged = new KubeConfig();
  if (files.length === 0) merged.loadFromCluster();
  for (const file of files) {
    const { clusters, users, contexts, currentContext } = await loadFile(file);
    // Names are looked up from the front.
    merged.clusters = [...(merged.clusters ?? []), ...clusters];
    merged.users.push(...users);
    merged.contexts.push(...contexts);
    merged.currentContext ||= currentContext;
  }
  if (context) merged.setCurrentContext(context);
  if (merged.getCurrentCluster()) return merged;
  const names = merged.contexts.map(({ name }) => name);
  throw new Failure(
    "usage",
    merged.currentContext
      ? `The kubeconfig has no context ${merged.currentContext}, or not its cluster.`
      : "The kubeconfig has no current context.",
    names.length > 0 ? `Give --context with one of: ${names.join(", ")}.` : "Give --kubeconfig, --server or --local.",
  );
}

async function loadFile(file: string): Promise<KubeConfig> {
  const text = await readText(file);
  const config = new KubeConfig();
  try {
    const document = parse(text, { uniqueKeys: false, logLevel: "error" }) ?? {};
    config.loadFromString(JSON.stringify(document), { onInvalidEntry: "filter" as never });
    config.makePathsAbsolute(dirname(resolve(file)));
    // The library does not know this field, only the provider that it uses in pods.
    config.users = config.users.map((user): User => {
      const tokenFile = document.users.find(({ name }: User) => name === user.name)?.user?.tokenFile;
      if (!tokenFile) return user;
      return { ...user, authProvider: { name: "tokenFile", config: { tokenFile: resolve(dirname(file), tokenFile) } } };
    });
    return config;
  } catch (error) {
    // A YAML error goes on to quote the file, credentials included.
    throw new Failure("usage", `The kubeconfig ${file} cannot be read: ${messageOf(error).split("\n")[0]}`);
  }
}
