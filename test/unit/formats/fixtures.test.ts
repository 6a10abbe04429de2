import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { decodeCheckpoint } from "../../../src/dispatcher/partition/checkpoint.ts";
import { decodeAttempts } from "../../../src/log/records/attempts.ts";
import { decodeDeadLetter } from "../../../src/log/records/dead-letter.ts";
import { decodeEvent } from "../../../src/log/records/event.ts";
import { NewerFormatError } from "../../../src/log/records/format.ts";
import { decodePending } from "../../../src/log/records/pending.ts";
import { decodeReplayOutcome } from "../../../src/log/records/replay-outcome.ts";
import { decodeReport } from "../../../src/log/records/report.ts";
import { COMPLETE_KEY, decodeEpoch, decodeSealedRoute, openRoute } from "../../../src/routes/config-record.ts";
import { Keyring } from "../../../src/routes/keyring.ts";
import { FORMAT_1, fixturesOf, withNewerVersion } from "./fixtures.ts";

const keyring = Keyring.parse(readFileSync(new URL("sealing-key.txt", FORMAT_1), "utf8"));

const DECODERS = {
  config: (record) => ({
    epoch: decodeEpoch(record),
    route: record.key === COMPLETE_KEY ? undefined : openRoute(decodeSealedRoute(record), record.key, keyring),
  }),
  reports: decodeReport,
  events: decodeEvent,
  pending: decodePending,
  attempts: decodeAttempts,
  replays: decodeReplayOutcome,
  "dead-letters": decodeDeadLetter,
  commits: decodeCheckpoint,
};

describe.each(Object.entries(DECODERS))("%s", (topic, decode) => {
  const fixtures = fixturesOf(topic);

  // A later version may add to what a record means, but not drop or change any of it.
  test.each(fixtures)("of format 1: $what means what it meant", ({ record, meaning }) => {
    expect({ meaning: decode(record) ?? null }).toMatchObject({ meaning });
  });

  test.each(fixtures.filter(({ record }) => record.value !== null))(
    "of a newer format: $what is refused",
    ({ record }) => {
      expect(() => decode(withNewerVersion(record))).toThrow(NewerFormatError);
    },
  );
});

test("a newer pending record is refused even under a key of an unknown shape", () => {
  for (const { record } of fixturesOf("pending").filter(({ record }) => record.value !== null)) {
    expect(() => decodePending({ ...withNewerVersion(record), key: "another shape" })).toThrow(NewerFormatError);
  }
});
