import { expect, test } from "vitest";
import { createSigner, signingSecretProblem } from "../../../src/delivery/signing.ts";

const HMAC = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const PAIR = "6Xb/dCcHpPea21PS1N9VY/NZW723CEc77N4rJCubMbfVKIDij2HKpMKkioLlX0dRqSKJp4AJ6p9lMicMFs6Kvg==";
const SEED = Buffer.from(PAIR, "base64").subarray(0, 32).toString("base64");

test("gives the published Standard Webhooks signatures, one for each secret", () => {
  const ed25519 = "v1a,hnO3f9T8Ytu9HwrXslvumlUpqtNVqkhqw/enGzPCXe5BdqzCInXqYXFymVJaA7AZdpXwVLPo3mNl8EM+m7TBAg==";
  const signer = createSigner([HMAC, `whsk_${PAIR}`, `whsk_${SEED}`]);
  expect(signer.standard("msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, Buffer.from('{"test": 2432232314}'))).toBe(
    `v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE= ${ed25519} ${ed25519}`,
  );
});

test("signs the body with the first secret's text, as in GitHub's published example", () => {
  expect(createSigner(["It's a Secret to Everybody", HMAC]).bodyOnly(Buffer.from("Hello, World!"))).toBe(
    "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17",
  );
});

test.each([HMAC, `whsk_${PAIR}`, `whsk_${SEED}`, "any text"])("%s can sign", (secret) =>
  expect(signingSecretProblem(secret)).toBeUndefined(),
);

test.each(["", "whsec_", "whsec_CANARY !", "whsk_CANARY", "whpk_CANARY", `whsk_7${PAIR.slice(1)}`])(
  "%j is refused without being quoted",
  (secret) => expect(signingSecretProblem(secret)).toMatch(/^(?!.*CANARY)/),
);
