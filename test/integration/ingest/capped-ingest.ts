// A program for limits.test.ts: ingest alone, on a log that drops what it takes and hangs on one partition.
import { Registry } from "prom-client";
import { startIngest } from "../../../src/ingest/ingest.ts";
import { topicsWithPrefix } from "../../../src/log/topics.ts";
import { createLogger } from "../../../src/telemetry/logger.ts";
import { EditableRoutes, sourceRoute } from "../../support/routes.ts";

const STUCK_PARTITION = 1;
const stuck = [];
const { url } = await startIngest({
  log: {
    append: (_, partition, record) =>
      new Promise((resolve) => (partition === STUCK_PARTITION ? stuck.push(record) : setImmediate(resolve, 0))),
  },
  topics: topicsWithPrefix("test"),
  routes: new EditableRoutes(sourceRoute(), sourceRoute({ name: "stuck", partition: STUCK_PARTITION })),
  logger: createLogger("silent"),
  registry: new Registry(),
  host: "127.0.0.1",
  port: 0,
  maxBodyBytes: 1024 * 1024,
  trustedProxies: [],
  limits: JSON.parse(process.argv[2]),
});
process.on("message", () => process.send({ peakBytes: process.resourceUsage().maxRSS * 1024 }));
process.on("disconnect", () => process.exit());
process.send({ url });
