import { readFileSync } from "node:fs";
import { CHART, valuesFile } from "./chart.ts";

export const ROLE_PODS = "app.kubernetes.io/name=hooktender";

/** The commands of each shell block in one section of a page. */
export function shellBlocks(page, heading) {
  const text = readFileSync(new URL(`../../${page}`, import.meta.url), "utf8");
  const section = text.split(/^## /m).find((each) => each.startsWith(heading));
  return [...section.matchAll(/^```sh\n(.*?)\n```/gms)].map(([, block]) => block.split(/(?<!\\)\n/));
}

export const resource = (kind, namespace, name, spec) => ({
  apiVersion: "hooktender.dev/v1alpha1",
  kind,
  metadata: { namespace, name },
  spec,
});

/** What the tests do to the release `hooktender`, in the namespace of that name. */
export function releaseIn(cluster) {
  const kubectl = (words, options) => cluster.kubectl(words.split(" "), options);
  const get = async (words) => JSON.parse(await kubectl(`get ${words} --output=json`));
  const apply = (...input) => kubectl("apply --filename=-", { input });
  const pods = async (selector = ROLE_PODS) => (await get(`pods -n hooktender --selector=${selector}`)).items;
  const ingestUrl = async (path) =>
    `http://${(await get("service hooktender-ingest -n hooktender")).spec.clusterIP}:8080/webhook/${path}`;
  return {
    kubectl,
    get,
    apply,
    pods,
    ingestUrl,
    /** Applies Hooktender's resources, and waits until they are Ready. */
    async applyReady(...input) {
      await apply(...input);
      await kubectl("wait --for=condition=Ready --timeout=4m --filename=-", { input });
    },
    helm: (command, values, ...flags) =>
      cluster.helm([command, "hooktender", CHART, "-n", "hooktender", "--values", valuesFile(values), ...flags]),
    async publish(path, body, ...curlFlags) {
      const flags = ["--silent", "--show-error", "--fail-with-body", "--max-time", "20", "--data", body, ...curlFlags];
      return JSON.parse(await cluster.exec("curl", [...flags, await ingestUrl(path)]));
    },
    /** What the sample target has been sent. */
    async received() {
      const lines = (await kubectl("logs -n shop deployment/billing")).split("\n").slice(0, -1);
      return lines.map((line) => /^(?<path>\S+) (?<id>\S+) (?<body>.*)/.exec(line).groups);
    },
    /** One path of a pod's ops port. Rejects, with the text, unless the answer is 200. */
    ops: ({ metadata }, path) =>
      kubectl(`get --raw /api/v1/namespaces/hooktender/pods/${metadata.name}:9464/proxy${path}`),
    async restarts() {
      const statuses = (await pods("app.kubernetes.io/instance=hooktender")).flatMap(
        ({ status }) => status.containerStatuses ?? [],
      );
      return statuses.filter(({ restartCount }) => restartCount > 0);
    },
    /** For the output of a failed test. */
    async describe() {
      const asked = [
        "get pods,hooktender --all-namespaces --output=wide",
        "get events --all-namespaces --field-selector=type=Warning,reason!=Unhealthy",
        "logs -n hooktender --selector=app.kubernetes.io/instance=hooktender --prefix --tail=8 --ignore-errors",
      ];
      return (await Promise.all(asked.map((words) => kubectl(words).catch(String)))).join("\n");
    },
  };
}
