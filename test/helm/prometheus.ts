import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { scratchFolder } from "../testbed/processes.ts";

const ADDRESS = "127.0.0.1:9090";

/** Debian's Prometheus has no Kubernetes discovery, so a ServiceMonitor's targets are listed here, with its labels. */
async function scrapeConfigs(cluster, { namespaceSelector, selector, endpoints }) {
  const [namespace] = namespaceSelector.matchNames;
  const list = async (kind, ...flags) =>
    JSON.parse(await cluster.kubectl(["get", kind, "-n", namespace, "--output=json", ...flags])).items;
  // A Service's slices carry its labels.
  const labels = Object.entries(selector.matchLabels).map((pair) => pair.join("="));
  const [slices, pods] = await Promise.all([list("endpointslices", `--selector=${labels}`), list("pods")]);
  const targetsOf = (slice, portName) =>
    slice.endpoints.map(({ addresses, targetRef }) => {
      const { metadata } = pods.find((pod) => pod.metadata.name === targetRef.name);
      const discovered = Object.entries(metadata.labels).map(([key, value]) => [
        `__meta_kubernetes_pod_label_${key.replace(/\W/g, "_")}`,
        value,
      ]);
      return {
        targets: [`${addresses[0]}:${slice.ports.find(({ name }) => name === portName).port}`],
        labels: { namespace, pod: metadata.name, ...Object.fromEntries(discovered) },
      };
    });
  return endpoints.map(({ port, honorLabels, relabelings }, index) => ({
    job_name: `serviceMonitor/${index}`,
    honor_labels: honorLabels,
    static_configs: slices.flatMap((slice) => targetsOf(slice, port)),
    relabel_configs: relabelings.map(({ sourceLabels, targetLabel, ...rest }) => ({
      ...rest,
      source_labels: sourceLabels,
      target_label: targetLabel,
    })),
  }));
}

/** Prometheus in the cluster's network, configured as the Prometheus Operator would from these two. */
export async function startPrometheus(cluster, { serviceMonitor, prometheusRule }) {
  const scrape_configs = await scrapeConfigs(cluster, serviceMonitor.spec);
  const folder = scratchFolder("prometheus");
  const global = { scrape_interval: "3s", evaluation_interval: "3s" };
  writeFileSync(join(folder, "rules.yaml"), stringify(prometheusRule.spec));
  writeFileSync(join(folder, "prometheus.yaml"), stringify({ global, rule_files: ["rules.yaml"], scrape_configs }));
  const flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data", `--web.listen-address=${ADDRESS}`];
  const server = cluster.start("prometheus", flags, { cwd: folder });

  async function api(path, parameters = {}) {
    const url = `http://${ADDRESS}/api/v1/${path}?${new URLSearchParams(parameters)}`;
    const answer = JSON.parse(await cluster.exec("curl", ["--silent", url]));
    if (answer.status !== "success") throw new Error(`${answer.error} in ${parameters.query}`);
    return answer.data;
  }
  const query = async (expression) => (await api("query", { query: expression })).result;
  await server.until("Prometheus to answer", () => query("up"));
  return { api, query, stop: server.stop };
}
