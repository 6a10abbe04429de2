import { afterAll, beforeAll, expect, test } from "vitest";
import { NO_VIOLATIONS } from "../../faults/checker.ts";
import { startKafka } from "../../testbed/kafka.ts";
import { install, putUnderLoad } from "./rig.ts";

const MIB = 1024 * 1024;
/** How long ingest waits for a broker that says nothing. */
const APPEND_TIMEOUT_MS = 5000;

let kafka;
beforeAll(async () => {
  kafka = await startKafka();
});
afterAll(() => kafka?.stop());

/** Offers 1 GiB, and checks that all of it is refused, most of it without a wait, and little of it kept. */
async function expectCheapRefusals({ ingest, publish }) {
  const memory = () => ingest.metric("process_resident_memory_bytes");
  const before = await memory();
  const body = Buffer.alloc(MIB, "x");
  const answers = [];
  const publisher = async () => {
    for (let sent = 0; sent < 128; sent++) {
      const startedAt = Date.now();
      const { status, headers } = await publish(body, { headers: { "x-event-type": "unwanted" } });
      answers.push({ verdict: `${status}, retry after ${headers.get("retry-after")}`, ms: Date.now() - startedAt });
    }
  };
  await Promise.all(Array.from({ length: 8 }, publisher));
  expect(answers.filter(({ verdict }) => !/^503, retry after \d+$/.test(verdict))).toEqual([]);
  expect(answers.filter(({ ms }) => ms >= APPEND_TIMEOUT_MS).length).toBeLessThan(answers.length / 10);
  expect((await memory()) - before).toBeLessThan(256 * MIB);
}

test("while Kafka is frozen or down ingest refuses cheaply, and afterwards all recovers unaided", async () => {
  const [node] = kafka.nodes;
  const installation = await install({ kafka, flags: { sessionTimeout: "4s" } });
  const traffic = await putUnderLoad(installation, ["steady", "flaky", "slow", "refusing"]);

  await traffic.suffer("freeze Kafka", async (fault) => {
    fault.disturbsPublishing = true;
    node.signal("SIGSTOP");
    await expectCheapRefusals(installation);
    node.signal("SIGCONT");
    await traffic.flows();
  });
  await traffic.suffer("restart Kafka", async (fault) => {
    fault.disturbsPublishing = true;
    await node.stop();
    await expectCheapRefusals(installation);
    await node.start();
    await traffic.flows();
  });

  expect((await traffic.judge()).violations).toEqual(NO_VIOLATIONS);
  expect(traffic.publishers.surprises).toEqual([]);
  for (const replica of installation.replicas) await replica.process.ready();
});
