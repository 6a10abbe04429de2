import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Vitest kills its workers, so their own clean-up at exit may not run. This folder holds all of theirs. */
export default function setUp() {
  const root = mkdtempSync(join(tmpdir(), "hooktender-"));
  process.env.TESTBED_SCRATCH = root;
  return () => rmSync(root, { recursive: true, force: true, maxRetries: 3 });
}
