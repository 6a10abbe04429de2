import { inject } from "vitest";
import { describeLogConformance } from "../../support/log-conformance.ts";
import { openLog } from "./clients.ts";

describeLogConformance("Kafka", () => () => openLog(inject("kafkaBrokers")));
