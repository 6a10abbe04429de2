import { startKafka } from "../../test/testbed/kafka.ts";
import { freePort, scratchFolder, startProcess } from "../../test/testbed/processes.ts";
import { startTarget } from "./target.js";

/** The servers that all scenarios share. Contenders that are kept on it stop when it is cleared. */
export async function setStage() {
  const redisPort = await freePort();
  const redisArguments = [
    "--bind",
    "127.0.0.1",
    "--port",
    redisPort,
    "--dir",
    scratchFolder("redis"),
    "--appendonly",
    "yes",
    "--save",
    "",
  ];
  const redis = startProcess("redis-server", redisArguments);
  const [kafka, target] = await Promise.all([startKafka({ optimised: true, heapMiB: 1024 }), startTarget()]);
  await redis.until("Redis start", () => redis.output().includes("Ready to accept"));
  const kept = [];
  const clear = async () => {
    await Promise.all(kept.splice(0).map((each) => each.stop()));
    Object.assign(target, { delayMs: 0, isDown: false });
  };
  return {
    kafka,
    redisPort,
    target,
    stores: { kafka: { pid: kafka.nodes[0].pid() }, redis },
    keep: (part) => kept[kept.push(part) - 1],
    clear,
    stop: () => Promise.all([clear(), kafka.stop(), redis.stop(), target.stop()]),
  };
}
