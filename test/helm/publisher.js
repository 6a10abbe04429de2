// Steady load: publishes to the URL given until SIGTERM, and prints a line of JSON for each answer.
// Nothing is retried. Half of the requests reuse connections, and half open their own.
import { Agent, request } from "node:http";

const INTERVAL_MS = 40;
const MAX_EVENTS = 20_000;
const reusing = new Agent({ keepAlive: true });
let sent = 0;

function publish() {
  const report = (outcome) => console.log(JSON.stringify({ ...outcome, at: new Date() }));
  const options = { method: "POST", agent: sent % 2 === 0 && reusing, signal: AbortSignal.timeout(30_000) };
  request(process.argv[2], options, async (response) => {
    report({ status: response.statusCode, ...JSON.parse(Buffer.concat(await response.toArray())) });
  })
    .on("error", (error) => report({ error: error.message, reused: options.agent === reusing }))
    .end(`event ${sent}`);
  if (++sent === MAX_EVENTS) clearInterval(timer);
}

const timer = setInterval(publish, INTERVAL_MS);
process.on("SIGTERM", () => clearInterval(timer));
