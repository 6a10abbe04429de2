import { defineConfig } from "vitest/config";

const suite = (name: string, timeout: number, fileParallelism = false) => ({
  test: {
    name,
    include: [`test/${name}/**/*.test.ts`],
    testTimeout: timeout,
    hookTimeout: timeout,
    fileParallelism,
    expect: { requireAssertions: true, poll: { timeout: Math.min(timeout / 2, 90_000), interval: 25 } },
  },
});

export default defineConfig({
  test: {
    // Most tests wait more than they compute, so even two cores can run this many files at once.
    maxWorkers: 3,
    globalSetup: "test/testbed/scratch-root.ts",
    projects: [
      suite("unit", 60_000, true),
      suite("integration", 120_000, true),
      { test: { ...suite("kafka", 240_000, true).test, globalSetup: "test/kafka/setup.ts" } },
      suite("cluster", 300_000),
      suite("browser", 120_000),
      suite("faults", 3_600_000),
      suite("install", 1_200_000),
      suite("helm", 900_000),
    ],
  },
});
