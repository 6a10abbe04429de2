import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run, scratchFolder, startProcess, tool, until } from "../processes.ts";

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const REPOSITORY = pathOf("../../..");
const NAMESPACES = ["--pid", "--fork", "--kill-child", "--mount-proc", "--net", "--cgroup", "--uts"];
const VOLUMES = 6;

/**
 * A one-node cluster with real pods and the images of images.sh. Its addresses exist only in its own network
 * namespace, so everything that talks to it goes through `exec`, `start`, `kubectl` or `helm` below.
 */
export async function startCluster() {
  const archives = (await run(pathOf("images.sh"), [], { maxBuffer: 2 ** 26 })).stdout.trim().split("\n");
  const folder = scratchFolder("cluster");
  const bin = join(folder, "bin");
  mkdirSync(bin);
  for (const name of ["kubectl", "helm"]) symlinkSync(await tool(name), join(bin, name));
  symlinkSync(join(REPOSITORY, "bin/hooktender.cjs"), join(bin, "kubectl-hooktender"));
  const env = { PATH: `${bin}:${process.env.PATH}`, HOME: folder, KUBECONFIG: join(folder, "kubeconfig") };

  const ownCgroups = podCgroupsToMake();
  const node = startProcess("unshare", [...NAMESPACES, pathOf("node.sh"), folder, ...archives], { stdio: "pipe" });
  const inside = (command, args) => {
    if (!node.running()) throw new Error(`The cluster has ended:\n${node.output()}`);
    return [`--net=/proc/${node.pid}/ns/net`, command, ...args];
  };

  /**
   * Runs a command in the cluster's network, from the repository, as the administrator, with `kubectl`, `helm` and
   * `kubectl hooktender` on the PATH. Resolves with what it printed. `input` is text, an object or a list of objects.
   */
  async function exec(command, args, { input = "", env: extra = {} } = {}) {
    const options = { cwd: REPOSITORY, env: { ...env, ...extra }, maxBuffer: 2 ** 28 };
    const running = run("nsenter", inside(command, args), options);
    const object = Array.isArray(input) ? { apiVersion: "v1", kind: "List", items: input } : input;
    running.child.stdin.on("error", () => {}).end(typeof object === "string" ? object : JSON.stringify(object));
    return (await running).stdout;
  }
  const kubectl = (args, options) => exec("kubectl", args, options);

  async function stop() {
    await node.stop();
    await until("the pods' cgroups to empty", () => ownCgroups.every(removeCgroup));
    // Gigabytes of unpacked images, so not left to an exit handler.
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }

  try {
    // Until this line is printed, the process may still be in the machine's own network.
    await node.until("the node to start", () => node.output().includes("The node is started"), 400_000);
    await kubectl(["apply", "-f", "-"], { input: Array.from({ length: VOLUMES }, (_, n) => volume(folder, n)) });
    await node.until("a ready node", () => kubectl(["wait", "--for=condition=Ready", "node/node"]), 300_000);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    folder,
    kubeconfig: env.KUBECONFIG,
    /** For clients other than kubectl. */
    apiServer: {
      url: "https://127.0.0.1:6443",
      authority: join(folder, "server.crt"),
      token: readFileSync(join(folder, "tokens.csv"), "utf8").split(",")[0],
    },
    exec,
    kubectl,
    helm: (args, options) => exec("helm", args, options),
    /** Like `exec`, for a process that keeps running. */
    start: (command, args, options = {}) =>
      startProcess("nsenter", inside(command, args), { cwd: REPOSITORY, env, ...options }),
    /** Every write that a service account has made, as audit events. */
    writes: () =>
      readFileSync(join(folder, "logs/audit.log"), "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    stop,
  };
}

/** There is no provisioner, so claims bind to these. */
function volume(folder, number) {
  const path = join(folder, `volume-${number}`);
  mkdirSync(path);
  chmodSync(path, 0o777);
  return {
    apiVersion: "v1",
    kind: "PersistentVolume",
    metadata: { name: `volume-${number}` },
    spec: { capacity: { storage: "10Gi" }, accessModes: ["ReadWriteOnce"], hostPath: { path } },
  };
}

/** Where the kubelet will put its pods. One that exists already is not this run's to remove, or to share. */
function podCgroupsToMake() {
  const memberships = readFileSync("/proc/self/cgroup", "utf8").trim().split("\n");
  const paths = memberships.map((line) => {
    const [, controller, own] = line.split(":");
    return join("/sys/fs/cgroup", controller.replace("name=", ""), own, "kubepods");
  });
  const inUse = paths.find((path) => existsSync(path) && hasProcesses(path));
  if (inUse) throw new Error(`Another kubelet has pods in ${inUse}. Two would stop each other's pods.`);
  return paths.filter((path) => !existsSync(path));
}

function childrenOf(path) {
  const folders = readdirSync(path, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return folders.map(({ name }) => join(path, name));
}

function hasProcesses(path) {
  return readFileSync(join(path, "cgroup.procs"), "utf8") !== "" || childrenOf(path).some(hasProcesses);
}

function removeCgroup(path) {
  if (!existsSync(path)) return true;
  childrenOf(path).forEach(removeCgroup);
  rmdirSync(path);
  return true;
}
