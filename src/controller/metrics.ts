import { Counter, Gauge, type Registry } from "prom-client";
import { conditionOf } from "./conditions.ts";
import type { ResourceView } from "./port.ts";
import { ROUTED_KINDS } from "./status.ts";

export interface ControllerMetrics {
  leader: Gauge;
  refusedPartitionCount: Gauge;
  writes: Counter<"what">;
  failures: Counter<"what">;
}

export function controllerMetrics(registry: Registry, resources: ResourceView): ControllerMetrics {
  const registers = [registry];
  const byWhat = (name: string, help: string): Counter<"what"> => {
    const counter = new Counter({ name, help, labelNames: ["what"] as const, registers });
    for (const what of ["route", "status"]) counter.inc({ what }, 0);
    return counter;
  };
  new Gauge({
    name: "hooktender_resources",
    help: "Subscriptions and sources, by whether they are Ready.",
    labelNames: ["kind", "ready"],
    registers,
    collect() {
      for (const kind of ROUTED_KINDS) {
        const all = [...resources.list(kind)];
        const ready = all.filter((resource) => conditionOf(resource, "Ready")?.status === "True").length;
        this.set({ kind, ready: "true" }, ready);
        this.set({ kind, ready: "false" }, all.length - ready);
      }
    },
  });
  return {
    leader: new Gauge({ name: "hooktender_controller_leader", help: "1 on the replica that reconciles.", registers }),
    refusedPartitionCount: new Gauge({
      name: "hooktender_controller_partitions_refused",
      help: "1 while --partitions is lower than what the topics have.",
      registers,
    }),
    writes: byWhat("hooktender_controller_writes_total", "Routes and statuses written."),
    failures: byWhat("hooktender_controller_write_failures_total", "Writes that failed and will be tried again."),
  };
}
