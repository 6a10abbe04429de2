// BullMQ on Redis: one process takes events and another delivers them.
import { Queue, Worker } from "bullmq";
import { listen, settings, signAndPost } from "./deliver.js";

const { role, name, redisPort, concurrency, subscriptions } = settings;
const connection = { host: "127.0.0.1", port: redisPort };

if (role === "ingest") {
  const queue = new Queue(name, { connection, defaultJobOptions: { attempts: 6, removeOnComplete: true } });
  const jobsOf = (body) =>
    Array.from({ length: subscriptions }, (_, subscription) => ({ name: "deliver", data: { subscription, body } }));
  await listen(async (body) => {
    const jobs = jobsOf(body.toString());
    await (subscriptions === 1 ? queue.add(jobs[0].name, jobs[0].data) : queue.addBulk(jobs));
    return 202;
  });
} else {
  const deliver = ({ id, data }) => signAndPost(data.subscription, id, data.body);
  await new Worker(name, deliver, { connection, concurrency: concurrency * subscriptions }).waitUntilReady();
}
console.log("ready");
