import { randomBytes } from "node:crypto";
import { fileURLToPath } from "node:url";
import { Webhook } from "standardwebhooks";
import { afterAll, beforeAll, expect, test } from "vitest";
import { basics, SIGNING_SECRET, secret, signedSubscription, source, subscription } from "../../support/manifests.ts";
import { startSystem } from "../../support/system.ts";
import { startTarget } from "../../support/target.ts";
import { createAuthority } from "../../testbed/certificates.ts";
import { run, until } from "../../testbed/processes.ts";

const EXAMPLES = fileURLToPath(new URL("../../../examples/", import.meta.url));
let system;
let target;

beforeAll(async () => {
  target = await startTarget(({ url, headers }) => {
    if (url.startsWith("/refuses")) return 400;
    return url.startsWith("/flaky") && Number(headers["x-webhook-attempt"]) < 3 ? 503 : 200;
  });
  system = await startSystem({ jaeger: true });
});
afterAll(() => Promise.all([system?.stop(), target?.stop()]));

const kubectl = (...args) => system.kubectl(args);
const waitUntilReady = (...what) => kubectl("wait", "--for=condition=Ready", "--timeout=120s", ...what);
const requestsOf = (id) => target.requests.filter(({ headers }) => headers["webhook-id"] === id);
const delivered = async (body, options) => {
  const { id } = await system.publish(body, options);
  return until("the delivery", () => requestsOf(id)[0]);
};
const verifies = (key, { body, headers }) => {
  try {
    return new Webhook(key).verify(body, headers) !== undefined;
  } catch {
    return false;
  }
};
const newTrace = () => {
  const [traceId, spanId] = [16, 8].map((bytes) => randomBytes(bytes).toString("hex"));
  return { traceId, spanId, headers: { traceparent: `00-${traceId}-${spanId}-01` } };
};
const traceWith = (traceId, operationName, count) =>
  until(`${count} ${operationName} spans`, async () => {
    const trace = await system.jaeger.trace(traceId);
    const names = trace.spans.map((span) => span.operationName);
    return (
      names.filter((name) => name === operationName).length === count &&
      names.some((name) => name.startsWith("POST")) &&
      trace
    );
  });

test("the example delivers signed events, and takes a new URL and a rotated Secret with no restart", async () => {
  await kubectl("apply", "-f", EXAMPLES);
  await waitUntilReady("-n", "shop", "whsub/billing", "whsrc/orders");
  const pointAt = async (url) => {
    await kubectl(
      "-n",
      "shop",
      "patch",
      "whsub/billing",
      "--type=merge",
      "-p",
      JSON.stringify({ spec: { target: { url } } }),
    );
    await waitUntilReady("-n", "shop", "whsub/billing");
  };
  await pointAt(`${target.url}/first`);
  const first = await delivered('{"type":"order.created"}');
  expect([first.url, verifies(SIGNING_SECRET, first)]).toEqual(["/first", true]);

  await pointAt(`${target.url}/second`);
  expect((await delivered("{}")).url).toBe("/second");

  const rotated = `whsec_${randomBytes(24).toString("base64")}`;
  const patch = JSON.stringify({ stringData: { secret: `${rotated}\n${SIGNING_SECRET}\n` } });
  await kubectl("-n", "shop", "patch", "secret/shop-webhooks", "-p", patch);
  const both = await until("the new secret", async () =>
    [await delivered("{}")].find((request) => verifies(rotated, request)),
  );
  expect(verifies(SIGNING_SECRET, both)).toBe(true);
  expect([...system.controllers, system.ingest, ...system.dispatchers].every((each) => each.running())).toBe(true);
});

test("every example is accepted and becomes Ready", async () => {
  const authority = await createAuthority();
  const { certificate, key } = await authority.issue("client");
  await system.apply([secret("bank-tls", { "ca.crt": authority.ca, "tls.crt": certificate, "tls.key": key })]);
  await kubectl("apply", "-f", `${EXAMPLES}providers`, "-f", `${EXAMPLES}features`);
  const ready = await waitUntilReady("--all", "--all-namespaces", "whsub,whsrc");
  expect(ready).toContain("webhooksubscription.hooktender.dev/bank condition met");
  await kubectl("-n", "shop", "wait", "--for=condition=Complete", "--timeout=120s", "replay/count-server-errors");
});

test.each([
  [{ target: {} }, "url"],
  [{ target: { url: "ftp://example.com/" } }, "spec.target.url"],
  [{ target: { url: "https://example.com/" }, timeout: "5 seconds" }, "spec.timeout"],
  [{ target: { url: "https://example.com/" }, mode: "sync", ordering: "key" }, "ordering"],
  [{ target: { url: "https://example.com/", headers: [{ name: "X-A", value: "a\r\nX-B: b" }] } }, "headers[0]"],
  [{ target: { url: "https://example.com/", headers: [{ name: "Webhook-Signature", value: "v1,x" }] } }, "headers[0]"],
])("the API server rejects %j", async (spec, field) => {
  const applying = system.kubectl(["apply", "-f", "-"], { input: subscription("wrong", spec, "default") });
  await expect(applying).rejects.toMatchObject({ stderr: expect.stringContaining(field) });
});

test("each dispatcher delivers one partition, and a dead letter can be read with kcat", async () => {
  const names = ["a", "b", "c", "d", "e", "f"];
  const spec = { retryPolicy: { maxRetries: 1, initialDelay: "50ms" } };
  await system.apply([
    ...basics("dead"),
    ...names.map((name) => signedSubscription(name, `${target.url}/refuses`, spec, "dead")),
  ]);
  const body = '{"account":7310942286650118913, "9":2.50}';
  const { traceId, headers } = newTrace();
  const { id } = await system.publish(body, { to: "dead/orders", headers });
  const args = ["-C", "-b", system.kafka.brokers[0], "-t", "hooktender.dlq.dead", "-c", "6", "-J", "-q"];
  const { stdout } = await run("kcat", args, { timeout: 120_000 });
  const letters = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const header = (letter, name) => letter.headers[letter.headers.indexOf(name) + 1];
  expect(letters.map((letter) => header(letter, "subscription")).sort()).toEqual(names);
  expect(letters[0].payload).toBe(body);
  const described = ["event-id", "reason", "attempts", "last-status", "trace-id"].map((name) =>
    header(letters[0], name),
  );
  expect(described).toEqual([id, "RetriesExhausted", "2", "400", traceId]);

  const partitionsOf = (dispatcher) => [
    ...new Set(dispatcher.logs().flatMap(({ msg, partition }) => (msg === "Dead-lettered" ? partition : []))),
  ];
  await expect.poll(() => system.dispatchers.map(partitionsOf)).toEqual([[0], [1], [2]]);
});

test("Jaeger has the whole story under the publisher's trace id", async () => {
  const url = `${target.url.replace("127.0.0.1", "localhost")}/flaky`;
  await system.apply([
    ...basics("traced"),
    signedSubscription("flaky", url, { retryPolicy: { initialDelay: "100ms" } }, "traced"),
  ]);
  const { traceId, spanId, headers } = newTrace();
  const { id } = await system.publish("{}", { to: "traced/orders", headers });
  const { spans, processes } = await traceWith(traceId, "deliver", 3);
  spans.sort((left, right) => left.startTime - right.startTime);
  const [accept, write, ...attempts] = spans;
  const parentOf = (span) => span.references.find(({ refType }) => refType === "CHILD_OF").spanID;
  const tagsOf = (span) => Object.fromEntries(span.tags.map(({ key, value }) => [key, value]));

  expect(spans.map(parentOf)).toEqual([spanId, accept.spanID, write.spanID, write.spanID, write.spanID]);
  expect(write.operationName).toBe("send hooktender.events");
  expect([accept, attempts[0]].map(({ processID }) => processes[processID].serviceName)).toEqual([
    "hooktender-ingest",
    "hooktender-dispatcher",
  ]);
  expect(attempts.map((span) => tagsOf(span)["http.response.status_code"])).toEqual([503, 503, 200]);
  expect(Object.keys(tagsOf(attempts[0]))).toEqual(
    expect.arrayContaining(["hooktender.dns_ms", "hooktender.connect_ms", "hooktender.response_ms"]),
  );
  expect(requestsOf(id).map((request) => request.headers.traceparent)).toEqual(
    attempts.map(({ spanID }) => `00-${traceId}-${spanID}-01`),
  );
});

test("tokens in URLs and Secrets are used as meant, and show in no log, metric, span, status, Event or column", async () => {
  const query = "?path=%2Fx&n=1&n=2&sig=CANARY";
  const from = (key) => ({ name: "values", key });
  const once = { retryPolicy: { maxRetries: 0 } };
  const headers = (key) => [{ name: "X-Tenant", valueFrom: from(key) }];
  await system.apply([
    secret(
      "values",
      {
        url: `${target.url}/refuses/CANARY${query}\n`,
        token: "CANARY-token\r\n",
        key: `${SIGNING_SECRET}\n`,
        split: "CANARY\nCANARY",
      },
      "private",
    ),
    source("orders", { auth: { type: "bearer", secretRef: from("token") } }, "private"),
    subscription("inline", { ...once, target: { url: `${target.url}/refuses${query}` } }, "private"),
    subscription(
      "hidden",
      { ...once, secretRef: from("key"), target: { urlFrom: from("url"), headers: headers("token") } },
      "private",
    ),
  ]);
  await system.kubectl(["apply", "-f", "-"], {
    input: subscription("split", { target: { url: target.url, headers: headers("split") } }, "private"),
  });
  await kubectl(
    "-n",
    "private",
    "wait",
    "--for=jsonpath={.status.conditions[?(@.type=='Ready')].reason}=SecretInvalid",
    "--timeout=120s",
    "whsub/split",
  );

  const trace = newTrace();
  const { id } = await system.publish("{}", {
    to: "private/orders",
    headers: { ...trace.headers, authorization: "Bearer CANARY-token" },
  });
  const spans = await traceWith(trace.traceId, "dead-letter", 2);
  const [hidden, inline] = requestsOf(id).sort((left, right) => right.url.length - left.url.length);
  expect([inline.url, hidden.url]).toEqual([`/refuses${query}`, `/refuses/CANARY${query}`]);
  expect([hidden.headers["x-tenant"], verifies(SIGNING_SECRET, hidden)]).toEqual(["CANARY-token", true]);

  await kubectl(
    "-n",
    "private",
    "wait",
    "--for=condition=Healthy=False",
    "--timeout=120s",
    "whsub/inline",
    "whsub/hidden",
  );
  const statuses = await kubectl("-n", "private", "get", "whsub,whsrc", "-o", "jsonpath={.items[*].status}");
  expect(statuses).toMatch(/key split/);
  const processes = [...system.controllers, system.ingest, ...system.dispatchers];
  const { items } = await system.api(`/logs?eventId=${id}`);
  const visible = [
    statuses,
    await kubectl("-n", "private", "get", "whsub,whsrc", "-o", "wide"),
    await kubectl("-n", "private", "get", "events", "-o", "json"),
    JSON.stringify([
      spans,
      await system.api("/info"),
      await Promise.all(items.map((entry) => system.api(`/logs/${entry.id}`))),
    ]),
    (await run("kcat", ["-C", "-b", system.kafka.brokers[0], "-t", "hooktender.dlq.private", "-e", "-J", "-q"])).stdout,
    ...processes.map((each) => each.output()),
    ...(await Promise.all(processes.map((each) => each.metrics()))),
  ];
  expect(visible.flatMap((text) => text.match(/.{0,80}CANARY/g) ?? [])).toEqual([]);
});
