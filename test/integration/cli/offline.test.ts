import { expect, test } from "vitest";
import { basics, SIGNING_SECRET, signedSubscription, toYaml } from "../../support/manifests.ts";
import { file, HOSTILE, hooktender, RAW_CONTROL } from "./program.ts";

const GOOD = toYaml([...basics(), signedSubscription("billing", "https://billing.example/hooks")]);

test("validate passes good manifests, however they were saved", async () => {
  const wide = Buffer.from(`\ufeff${GOOD.replaceAll("\n", "\r\n")}`, "utf16le");
  const path = file("good.yaml", wide);
  const results = await Promise.all([
    hooktender(["validate", "-f", path, "-f", "good.yaml"]),
    hooktender(["validate", "-f", "-"], { input: wide }),
  ]);
  for (const result of results)
    expect(result).toMatchObject({ code: 0, stdout: "2 valid resources, 0 problems, 0 warnings.\n" });
});

test("validate names file, line and fix, and fails on nothing at all", async () => {
  const text = `${GOOD}  timeot: 5s\n  ${JSON.stringify(HOSTILE)}: 1\n`;
  const line = GOOD.split("\n").length;
  file("bad.yaml", text);
  const [words, json, empty, missing] = await Promise.all([
    hooktender(["validate", "-f", "bad.yaml"]),
    hooktender(["validate", "-f", "bad.yaml", "-o", "json"]),
    hooktender(["validate", "-f", "-"], { input: "kind: Deployment\n" }),
    hooktender(["validate", "-f", "absent.yaml"]),
  ]);
  expect(words.stdout).toContain(`bad.yaml:${line}: spec.timeot: unknown field; did you mean timeout?`);
  expect(words.stdout).not.toMatch(RAW_CONTROL);
  expect(JSON.parse(json.stdout).problems[0]).toMatchObject({ file: "bad.yaml", line, field: "spec.timeot" });
  expect([words, json, empty, missing].map(({ code }) => code)).toEqual([1, 1, 1, 1]);
});

test("validate warns of Secrets that would keep a resource from being Ready", async () => {
  const broken = GOOD.replace("key: token", "key: tokn").replace(SIGNING_SECRET, "whsec_CANARY!");
  const [lenient, strict] = await Promise.all([
    hooktender(["validate", "-f", "-"], { input: broken }),
    hooktender(["validate", "-f", "-", "--strict"], { input: GOOD.replace('"true"', '"yes"') }),
  ]);
  expect(lenient).toMatchObject({ code: 0, stdout: expect.stringMatching(/did you mean token.*followed by base64/s) });
  expect(lenient.stdout).not.toContain("CANARY");
  expect(strict).toMatchObject({ code: 1, stdout: expect.stringContaining("will not be seen") });
});

const PUBLISHED = {
  "Webhook-Id": "msg_p5jXN8AQM9LWM0D4loKWxJek",
  "Webhook-Timestamp": "1614265330",
  "Webhook-Signature": "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
};

test("verify accepts the published values, and names the cause of a mismatch", async () => {
  const lines = Object.entries(PUBLISHED).map(([name, value]) => `> ${name}: ${value}\r\n`);
  const verbose = file("headers.txt", `> POST /in HTTP/1.1\r\n${lines.join("")}>\r\n{"a": 1}`);
  const asJson = file("headers.json", JSON.stringify(PUBLISHED));
  const then = ["--at", "2021-02-25T15:02:10Z"];
  const verify = (headers, input, ...flags) =>
    hooktender(["verify", "--headers-file", headers, ...flags], { input, env: { HOOKTENDER_SECRET: SIGNING_SECRET } });
  const github = "X-Hub-Signature-256: sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17";
  const results = await Promise.all([
    verify(verbose, '{"test": 2432232314}', ...then),
    hooktender([
      "verify",
      "-d",
      "Hello, World!",
      "-H",
      github,
      "--secret-file",
      file("rotated", "new\nIt's a Secret to Everybody\n"),
    ]),
    verify(asJson, '{"test": 2432232314}'),
    verify(asJson, '{"test":2432232314}', ...then, "-o", "json"),
    hooktender(["verify", "-d", "x", "--secret", "s"]),
    verify(asJson, "x", "--secret", "whsk_short"),
  ]);
  expect(results).toMatchObject([
    { code: 0, stdout: "Valid (standardWebhooks).\n" },
    { code: 0, stdout: "Valid (github).\n" },
    { code: 1, stdout: expect.stringContaining("Check both clocks") },
    { code: 1, stdout: expect.stringContaining('"cause": "reserialisedJson"') },
    { code: 2, stderr: expect.stringContaining("No known signature header") },
    { code: 2, stderr: expect.stringContaining("32-byte ed25519 seed") },
  ]);
});

test("every command has examples, and help loads no command's code", async () => {
  const hook = file(
    "no-libraries.cjs",
    `process.on("exit", () => console.log(Object.keys(require.cache).join("\\n")));`,
  );
  for (const command of ["validate", "send", "logs", "replay", "listen", "verify", "doctor"]) {
    const { code, stdout } = await hooktender([command, "--help"], { env: { NODE_OPTIONS: `--require ${hook}` } });
    expect([code, stdout]).toEqual([0, expect.stringMatching(new RegExp(`Examples:\n +hooktender ${command}`))]);
    expect(new Set(stdout.match(/(?<=node_modules\/)[^/]+/g))).toEqual(new Set(["commander"]));
  }
});
