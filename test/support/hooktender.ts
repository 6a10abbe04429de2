import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchFolder, startProcess } from "../testbed/processes.ts";
import { TOKEN, toYaml } from "./manifests.ts";

export const PROGRAM = fileURLToPath(new URL("../../bin/hooktender.cjs", import.meta.url));
export const ADMIN_KEY = "admin-key-for-tests-0123456789";

const FREE_PORTS = { ingestPort: 0, managementPort: 0, opsPort: 0 };

export function argumentsOf(flags) {
  return Object.entries(flags)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}=${value}`);
}

/** The built program in one of its server commands. `flags` are in camel case. Resolves once it listens. */
export async function startHooktender(command, flags, { env, program = PROGRAM } = {}) {
  const all = {
    ...FREE_PORTS,
    adminKey: ADMIN_KEY,
    managementRateLimit: 0,
    dataDir: flags.dataDir ?? scratchFolder("data"),
    ...flags,
  };
  const child = startProcess(process.execPath, [program, command, ...argumentsOf(all)], {
    env: { ...process.env, ...env },
  });
  const logs = () => (child.output().match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  const listening = await child.until(`${command} listen`, () => logs().find(({ msg }) => msg === "Listening"));
  const { ingestUrl, managementUrl, opsPort } = listening;
  const opsUrl = `http://127.0.0.1:${opsPort}`;
  return {
    ...child,
    flags: all,
    ingestUrl,
    managementUrl,
    opsUrl,
    logs,
    ready: () => child.until(`${command} become ready`, async () => (await fetch(`${opsUrl}/readyz`)).ok),
    metrics: async () => (await fetch(`${opsUrl}/metrics`)).text(),
    publish: (body, options) => publish(ingestUrl, body, options),
    /** JSON from the management API, as the admin. */
    async api(path, init) {
      const response = await fetch(managementUrl + path, {
        ...init,
        headers: { authorization: `Bearer ${ADMIN_KEY}` },
      });
      if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
      return response.json();
    },
  };
}

/** Resolves with `{ status, headers, text }` and the fields of a JSON answer, such as `id`. */
export async function publish(ingestUrl, body, { to = "shop/orders", headers, ...init } = {}) {
  const response = await fetch(`${ingestUrl}/webhook/${to}`, {
    method: "POST",
    body,
    ...init,
    headers: { authorization: `Bearer ${TOKEN}`, "content-type": "application/json", ...headers },
  });
  const text = await response.text();
  const fields = response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : {};
  return { ...fields, status: response.status, headers: response.headers, text };
}

/** `hooktender run -f` on a folder of its own, with every resource Ready. */
export async function runLocally(objects, flags = {}, options = {}) {
  const folder = join(scratchFolder("manifests"), "manifests");
  mkdirSync(folder);
  const write = (file, given) => {
    writeFileSync(join(folder, "..", "draft"), toYaml(given));
    renameSync(join(folder, "..", "draft"), join(folder, file));
  };
  write("main.yaml", objects);
  const server = await startHooktender("run", { filename: folder, ...flags }, options);
  /** The resource as `/info` shows it. */
  const find = async ({ kind, metadata: { name, namespace } }) => {
    const list = { WebhookSource: "sources", WebhookSubscription: "subscriptions", Replay: "replays" }[kind];
    return (await server.api("/info"))[list].find((each) => each.name === name && each.namespace === namespace);
  };
  const settle = async (given, generation = 1) => {
    for (const object of given.filter(({ kind }) => kind.startsWith("Webhook"))) {
      await server.until(`${object.metadata.name} become Ready`, async () => {
        const ready = (await find(object))?.status.conditions?.find(({ type }) => type === "Ready");
        return ready?.status === "True" && ready.observedGeneration >= generation;
      });
    }
  };
  await server.ready();
  await settle(objects);
  return {
    ...server,
    folder,
    write,
    find,
    /** Writes `file` in the folder, and waits until its sources and subscriptions are Ready at `generation`. */
    async apply(file, given, generation) {
      write(file, given);
      await settle(given, generation);
    },
  };
}
