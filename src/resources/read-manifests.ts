import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../runtime/errors.ts";
import { fieldName } from "./check-spec.ts";
import { type Manifest, type ManifestProblem, type Manifests, parseManifests } from "./manifest.ts";
import { decodeText } from "./text.ts";

const MAX_FILE_BYTES = 16 * 1024 * 1024;
const MAX_ENTRIES = 50_000;
const MANIFEST_NAME = /\.(ya?ml|json)$/i;
/** Editors' lock and swap files, and the hidden folders of git and of a mounted ConfigMap. */
const PASSED_OVER = /^[.#~]|^node_modules$/;

export interface ManifestFile {
  path: string;
  /** Changes whenever the content may have. */
  version: string;
  problem?: string;
}

export function formatProblem({ file, line, path, message }: ManifestProblem): string {
  return `${file}${line ? `:${line}` : ""}: ${path?.length ? `${fieldName(path)}: ` : ""}${message}`;
}

/** A file, or the YAML and JSON files in and below a folder. Never throws. */
export function listManifestFiles(root: string): ManifestFile[] {
  const files: ManifestFile[] = [];
  const folders = new Set<string>();
  let entries = 0;
  const refuse = (path: string, problem: string): void => void files.push({ path, version: problem, problem });

  function add(path: string): void {
    const wanted = path === root || MANIFEST_NAME.test(path);
    try {
      const stats = statSync(path);
      if (stats.isDirectory()) addFolder(path);
      else if (!wanted) return;
      else if (!stats.isFile()) refuse(path, "is not a regular file; save the manifests to one");
      else if (stats.size > MAX_FILE_BYTES) refuse(path, "is larger than 16 MiB; split it into several files");
      else files.push({ path, version: `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` });
    } catch (error) {
      const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
      if (!isMissing) refuse(path, `cannot be read: ${messageOf(error)}`);
      else if (wanted) refuse(path, "does not exist; give a manifest file or a folder of them");
    }
  }

  function addFolder(path: string): void {
    if (folders.size === folders.add(realpathSync(path)).size) return;
    for (const name of readdirSync(path).sort()) {
      if (++entries <= MAX_ENTRIES && !PASSED_OVER.test(name)) add(join(path, name));
    }
  }

  add(root);
  if (entries <= MAX_ENTRIES) return files;
  return [
    {
      path: root,
      version: "",
      problem: `holds more than ${MAX_ENTRIES} files; give the manifests a folder of their own`,
    },
  ];
}

export function readManifestFile({ path, problem }: ManifestFile): Manifests {
  const refusal = (message: string): Manifests => ({ resources: [], problems: [{ file: path, message }] });
  if (problem) return refusal(problem);
  try {
    const text = decodeText(readFileSync(path));
    if (text === undefined) return refusal("is neither UTF-8 nor UTF-16 text; save it as UTF-8");
    // Files that were joined with `cat` keep their byte order marks.
    return parseManifests(path, text.replace(/\r\n?/g, "\n").replace(/^\uFEFF/gm, ""));
  } catch (error) {
    return refusal(`cannot be read: ${messageOf(error)}`);
  }
}

export function mergeManifests(files: Manifests[]): Manifests {
  const problems = files.flatMap((file) => file.problems);
  const byName = new Map<string, Manifest>();
  for (const manifest of files.flatMap((file) => file.resources)) {
    const { kind, namespace, name, file, line } = manifest;
    const title = `${kind} ${namespace}/${name}`;
    const first = byName.get(title);
    if (!first) byName.set(title, manifest);
    else
      problems.push({
        file,
        line,
        path: ["metadata", "name"],
        message: `${title} is also at ${first.file}:${first.line}; rename or remove one`,
      });
  }
  return { resources: [...byName.values()], problems };
}
