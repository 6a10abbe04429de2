import type { Manifests } from "../../resources/manifest.ts";
import {
  listManifestFiles,
  type ManifestFile,
  mergeManifests,
  readManifestFile,
} from "../../resources/read-manifests.ts";
import { pause } from "../../runtime/retry.ts";

const MIN_POLL_MS = 200;
/** Looking at a large folder takes at most about a hundredth of the time. */
const IDLE_FACTOR = 100;
const MAX_POLL_MS = 10_000;

/** Polls, since change notifications miss bind mounts, network drives and swapped symlinks. */
export class FolderWatch {
  readonly #path: string;
  #parsed = new Map<string, { version: string; manifests: Manifests }>();

  constructor(path: string) {
    this.#path = path;
  }

  read(files = listManifestFiles(this.#path)): Manifests {
    const known = this.#parsed;
    this.#parsed = new Map();
    for (const file of files) {
      const before = known.get(file.path);
      this.#parsed.set(
        file.path,
        before?.version === file.version ? before : { version: file.version, manifests: readManifestFile(file) },
      );
    }
    return mergeManifests(Array.from(this.#parsed.values(), ({ manifests }) => manifests));
  }

  /** Offers each new state of the folder, and how long it has lain still, at every poll until `take` returns true. */
  async follow(take: (manifests: Manifests, stillForMs: number) => boolean, signal: AbortSignal): Promise<void> {
    let seen = fingerprint(Array.from(this.#parsed, ([path, { version }]) => ({ path, version })));
    let changedAt: number | undefined;
    for (let costMs = 0; ; ) {
      await pause(
        changedAt === undefined ? Math.min(MAX_POLL_MS, MIN_POLL_MS + costMs * IDLE_FACTOR) : MIN_POLL_MS,
        signal,
      );
      if (signal.aborted) return;
      const before = process.cpuUsage();
      const files = listManifestFiles(this.#path);
      const { user, system } = process.cpuUsage(before);
      costMs = (user + system) / 1000;
      if (fingerprint(files) !== seen) {
        seen = fingerprint(files);
        changedAt = performance.now();
      } else if (changedAt !== undefined) {
        const stillForMs = performance.now() - changedAt;
        const manifests = this.read(files);
        // A save that began during the read shows at the next poll.
        if (fingerprint(listManifestFiles(this.#path)) === seen && take(manifests, stillForMs)) changedAt = undefined;
      }
    }
  }
}

function fingerprint(files: ManifestFile[]): string {
  return files.map(({ path, version }) => `${path} ${version}`).join("\n");
}
