import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test } from "vitest";
import { ADMIN_KEY, PROGRAM, runLocally, startHooktender } from "../../support/hooktender.ts";
import { basics, signedSubscription, source, toYaml } from "../../support/manifests.ts";
import { startTarget } from "../../support/target.ts";
import { scratchFolder, startProcess } from "../../testbed/processes.ts";

const started = [];
const keep = async (starting) => started[started.push(await starting) - 1];
afterEach(() => Promise.all(started.splice(0).map((part) => part.stop())));

describe("hooktender run -f", () => {
  test("delivers after a kill what it had acknowledged, and stops cleanly on SIGTERM", async () => {
    const target = await keep(startTarget(() => 503));
    const retryPolicy = { maxRetries: 1000, initialDelay: "300ms", multiplier: 1 };
    const circuitBreaker = { resetTimeout: "1s" };
    const first = await keep(
      runLocally([...basics(), signedSubscription("billing", target.url, { retryPolicy, circuitBreaker })]),
    );
    const answers = await Promise.all(Array.from({ length: 50 }, () => first.publish("{}")));
    await first.stop("SIGKILL");
    target.requests.length = 0;
    target.answer = () => 200;
    const second = await keep(startHooktender("run", first.flags));
    const delivered = () => [...new Set(target.requests.map(({ headers }) => headers["webhook-id"]))].sort();
    await expect.poll(delivered).toEqual(answers.map(({ id }) => id).sort());
    expect(await second.stop("SIGTERM")).toBe(0);
  });

  test("applies an edit live, and keeps the last good config through a wrong one", async () => {
    const target = await keep(startTarget());
    const hooktender = await keep(runLocally(basics()));
    await hooktender.apply("billing.yaml", [signedSubscription("billing", `${target.url}/old`)]);
    await hooktender.apply("billing.yaml", [signedSubscription("billing", `${target.url}/new`)], 2);
    hooktender.write("billing.yaml", [signedSubscription("billing", `${target.url}/wrong`, { retryPolcy: {} })]);
    const problem = () => hooktender.logs().find(({ level }) => level === "error")?.problem;
    await expect.poll(problem).toMatch(/billing\.yaml:\d+.*retryPolcy.*retryPolicy/);
    await hooktender.publish("{}");
    await expect.poll(() => target.requests.map(({ url }) => url)).toEqual(["/new"]);
  });

  test("using up one rate limit leaves the other, other sources and the probes alone", async () => {
    const sources = ["first", "second"].map((name) => source(name, { auth: { type: "none" }, rateLimitPerMinute: 3 }));
    const filename = join(scratchFolder("limits"), "sources.yaml");
    writeFileSync(filename, toYaml(sources));
    const hooktender = await keep(startHooktender("run", { filename, managementRateLimit: 3 }));
    await hooktender.ready();
    const statusOf = async (url) => (await fetch(url, { headers: { authorization: `Bearer ${ADMIN_KEY}` } })).status;
    const fourTimes = async (call) => [await call(), await call(), await call(), await call()];
    const publishTo = (name) => async () => (await hooktender.publish("{}", { to: `shop/${name}` })).status;

    expect(await fourTimes(publishTo("first"))).toEqual([202, 202, 202, 429]);
    expect(await fourTimes(() => statusOf(`${hooktender.managementUrl}/info`))).toEqual([200, 200, 200, 429]);
    expect(await fourTimes(publishTo("second"))).toEqual([202, 202, 202, 429]);
    const { opsUrl, managementUrl } = hooktender;
    const probes = [
      `${opsUrl}/healthz`,
      `${opsUrl}/readyz`,
      `${opsUrl}/metrics`,
      `${managementUrl}/health`,
      `${managementUrl}/ready`,
    ];
    expect(await Promise.all(probes.map(statusOf))).toEqual(Array(5).fill(200));
  });
});

describe("a mistake on the command line", () => {
  async function fail(args, env) {
    const folder = scratchFolder("flags");
    writeFileSync(join(folder, "shop.yaml"), toYaml(basics()));
    const ports = { HOOKTENDER_INGEST_PORT: "0", HOOKTENDER_MANAGEMENT_PORT: "0\n", HOOKTENDER_OPS_PORT: "0" };
    const child = startProcess(process.execPath, [PROGRAM, ...args], {
      cwd: folder,
      env: { ...ports, HOOKTENDER_RETENTION: "", ...env },
    });
    expect(await child.exited).toBe(2);
    expect(child.output()).not.toMatch(/^\s+at /m);
    return child.output();
  }

  test.each([
    [["run"], {}, "-f PATH"],
    [["run", "-f", "missing.yaml"], {}, "missing.yaml"],
    [["run", "-f", "shop.yaml", "--retention", "7d"], {}, "168h"],
    [["run", "-f", "shop.yaml"], { HOOKTENDER_PARTITIONS: "many" }, "HOOKTENDER_PARTITIONS"],
    [["run", "-f", "shop.yaml", "--allow-cidr", "10.0.0.0/33"], {}, "10.0.0.0/33"],
    [["run", "-f", "shop.yaml", "--data-dir", "shop.yaml/data"], {}, "--data-dir"],
    [["ingest"], {}, "--brokers"],
    [["dispatcher", "--brokers", "127.0.0.1:1"], {}, "--sealing-key-file"],
    [["controller", "--brokers", "127.0.0.1:1"], {}, "--kubeconfig"],
    [["run", "-f", "shop.yaml", "--brokers", "127.0.0.1:1", "--kafka-sasl-password", "x"], {}, "--kafka-sasl-username"],
  ])("%j %j names %s", async (args, env, advice) => {
    expect(await fail(args, env)).toContain(advice);
  });

  test.each(["ingest-port", "management-port", "ops-port", "internal-port"])("a busy --%s is named", async (flag) => {
    const { port } = new URL((await keep(startTarget())).url);
    expect(await fail(["run", "-f", "shop.yaml", `--${flag}`, port])).toContain(`--${flag}`);
  });
});
