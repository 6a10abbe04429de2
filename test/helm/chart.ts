import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseAllDocuments } from "yaml";
import { run, scratchFolder, tool } from "../testbed/processes.ts";

export const CHART = fileURLToPath(new URL("../../charts/hooktender", import.meta.url));

/** Helm with no cluster to talk to. Rejects with what it printed. */
export async function offlineHelm(args) {
  const env = { HOME: scratchFolder("helm"), KUBECONFIG: "/dev/null" };
  return (await run(await tool("helm"), args, { env, maxBuffer: 2 ** 26 })).stdout;
}

export function valuesFile(values) {
  const path = join(scratchFolder("values"), "values.json");
  writeFileSync(path, JSON.stringify(values));
  return path;
}

export function renderText(values = {}, release = "hooktender") {
  return offlineHelm(["template", release, CHART, "--namespace=hooktender", "--values", valuesFile(values)]);
}

/** The chart's objects. `named` finds one by kind and by what follows the release's name. */
export async function render(values, release) {
  const documents = parseAllDocuments(await renderText(values, release));
  for (const { errors } of documents) if (errors.length > 0) throw errors[0];
  const all = documents.map((document) => document.toJS()).filter(Boolean);
  const ofKind = (...kinds) => all.filter(({ kind }) => kinds.includes(kind));
  const named = (kind, suffix) => ofKind(kind).find(({ metadata }) => metadata.name.endsWith(`-${suffix}`));
  const podOf = (role) => (named("Deployment", role) ?? named("StatefulSet", role)).spec.template;
  return { all, ofKind, named, podOf };
}

export const MONITORING = {
  monitoring: { serviceMonitor: { enabled: true }, prometheusRule: { enabled: true }, dashboard: { enabled: true } },
};
