import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { expectWholeTour } from "../../support/demo.ts";
import { PROGRAM } from "../../support/hooktender.ts";
import { run, startProcess } from "../../testbed/processes.ts";

test("the demo tells its story, stays up for the commands that it suggests, and cleans up on Ctrl-C", async () => {
  const demo = startProcess(process.execPath, [PROGRAM, "demo"], {
    env: { ...process.env, HOOKTENDER_BROKERS: "127.0.0.1:1" },
  });
  try {
    await demo.until("the next steps", () => demo.output().includes("hooktender.log"));
    const output = demo.output();
    expectWholeTour(output);

    const answers = [];
    for (const command of output.match(/curl .*/g)) answers.push(JSON.parse((await run("sh", ["-c", command])).stdout));
    expect(answers).toMatchObject([{ subscriptions: 1 }, { partial: false }]);
    expect(answers[1].items.length).toBeGreaterThan(0);

    const [manifest] = /\S+shop\.yaml/.exec(output);
    expect(existsSync(manifest)).toBe(true);
    expect(await demo.stop("SIGINT")).toBe(0);
    expect(existsSync(manifest)).toBe(false);
  } finally {
    await demo.stop();
  }
});
