import { until } from "../testbed/processes.ts";
import { killDispatcher, oneOf } from "./traffic.ts";

const FAILOVER_ALLOWANCE_MS = 5000;
const HANDOVER_TARGET_MS = 3000;

/** The subscription on that partition that gets a dense stream of events and answers at once. */
const probeOn = ({ traffic, probes }, partition) => probes.find((name) => traffic.partitions[name] === partition);

export function startProbes({ traffic, probes }) {
  for (const probe of probes) traffic.publishers.start({ count: 1, perSecond: 20, pickAudience: oneOf([probe]) });
}

/** The longest silence at a partition's probe while its dispatcher leaves and comes back, which is two handovers. */
export async function timeHandover(world, partition) {
  const { installation, traffic } = world;
  const probe = probeOn(world, partition);
  const dispatcher = installation.ownerOf(partition);
  const fault = await traffic.suffer("restart a dispatcher gracefully", async () => {
    await dispatcher.stop("SIGTERM");
    await traffic.nextDelivery(probe, Date.now());
    await dispatcher.restart();
    await installation.settled();
    await traffic.nextDelivery(probe, Date.now());
  });
  const arrivals = traffic.targets.requests
    .filter(({ subscription, receivedAt }) => subscription === probe && receivedAt > fault.at)
    .map(({ receivedAt }) => receivedAt);
  const milliseconds = Math.max(...arrivals.map((time, index) => time - (arrivals[index - 1] ?? fault.at)));
  return { what: "Longest pause in a graceful restart", milliseconds, targetMs: HANDOVER_TARGET_MS };
}

/** From SIGKILL until another dispatcher has delivered an event that was published after it. */
export async function timeFailover(world, partition, what = "Failover after SIGKILL") {
  const { installation, traffic, sessionMs } = world;
  const dispatcher = installation.ownerOf(partition);
  let milliseconds;
  await traffic.suffer("kill a dispatcher", async (fault) => {
    await killDispatcher(dispatcher, fault);
    milliseconds = (await traffic.nextDelivery(probeOn(world, partition), Date.now())) - fault.at;
    await dispatcher.restart();
    await installation.settled();
  });
  return { what, milliseconds, targetMs: sessionMs + FAILOVER_ALLOWANCE_MS };
}

/** Fills a suspended subscription first. The survivor has none of that backlog on its disk. */
export async function timeFailoverWithBacklog(world, suspended, events) {
  const { installation, traffic } = world;
  const partition = traffic.partitions[suspended];
  await traffic.publishers.start({ count: 128, events, pickAudience: oneOf([suspended]) });
  const parked = () => installation.ownerOf(partition).metric("hooktender_backlog_events", `"${suspended}"`);
  await until("the backlog to be parked", async () => (await parked()) >= events, 600_000);
  startProbes(world);
  return timeFailover(world, partition, `Failover after SIGKILL, ${events.toLocaleString("en-US")} parked`);
}
