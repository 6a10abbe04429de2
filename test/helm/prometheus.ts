import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { scratchFolder } from "../testbed/processes.ts";

const ADDRESS = "127.0.0.1:9090";

/** Prometheus in the cluster's network, configured from a ServiceMonitor as the Prometheus Operator would. */
export async function startPrometheus(cluster, { serviceMonitor, prometheusRule }) {
  const { namespaceSelector, selector, endpoints } = serviceMonitor.spec;
  const keep = (label, regex) => ({ action: "keep", source_labels: [`__meta_kubernetes_${label}`], regex });
  const copy = (label, target_label) => ({ source_labels: [`__meta_kubernetes_${label}`], target_label });
  const scrape_configs = endpoints.map(({ port, honorLabels, relabelings }, index) => ({
    job_name: `serviceMonitor/${index}`,
    honor_labels: honorLabels,
    kubernetes_sd_configs: [
      { role: "endpoints", kubeconfig_file: cluster.kubeconfig, namespaces: { names: namespaceSelector.matchNames } },
    ],
    relabel_configs: [
      ...Object.entries(selector.matchLabels).map(([key, value]) =>
        keep(`service_label_${key.replace(/\W/g, "_")}`, value),
      ),
      keep("endpoint_port_name", port),
      copy("namespace", "namespace"),
      copy("pod_name", "pod"),
      ...relabelings.map(({ sourceLabels, targetLabel, ...rest }) => ({
        ...rest,
        source_labels: sourceLabels,
        target_label: targetLabel,
      })),
    ],
  }));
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
