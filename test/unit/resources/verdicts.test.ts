import { expect, test } from "vitest";
import { parseManifests } from "../../../src/resources/manifest.ts";
import { formatProblem } from "../../../src/resources/read-manifests.ts";
import { ACCEPTED, REJECTED } from "./verdicts.ts";

const problemsOf = (object) => parseManifests("f", JSON.stringify(object)).problems.map(formatProblem).join("\n");

test.each(ACCEPTED)("accepts $spec", (object) => expect(problemsOf(object)).toBe(""));
test.each(REJECTED)("rejects %j", (object, words) => expect(problemsOf(object)).toContain(words));
