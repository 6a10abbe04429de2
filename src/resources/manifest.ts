import { z } from "zod";
import { checkShape, checkSpec, type FieldPath, type FieldProblem, isObject, suggestion } from "./check-spec.ts";
import { namespaceName, objectName } from "./fields.ts";
import { API_VERSION, GROUP, KIND_NAMES, type Kind } from "./kinds.ts";
import { yamlDocuments } from "./yaml-documents.ts";

interface Placed {
  file: string;
  line: number;
  namespace: string;
  name: string;
}

export interface ResourceManifest extends Placed {
  kind: Kind;
  annotations: Record<string, string>;
  /** Checked, with defaults. */
  spec: unknown;
}

export interface SecretManifest extends Placed {
  kind: "Secret";
  labels: Record<string, string>;
  data: Map<string, Buffer>;
}

export type Manifest = ResourceManifest | SecretManifest;

export interface ManifestProblem {
  file: string;
  line?: number;
  path?: FieldPath;
  /** The cause and a suggestion. */
  message: string;
}

export interface Manifests {
  resources: Manifest[];
  problems: ManifestProblem[];
}

const textMap = z.record(z.string(), z.string()).default({});
const ignored = z.unknown().optional();
const ignoring = (...names: string[]): Record<never, never> => Object.fromEntries(names.map((name) => [name, ignored]));

const head = {
  ...ignoring("apiVersion", "kind"),
  metadata: z.strictObject({
    name: objectName,
    namespace: namespaceName.default("default"),
    labels: textMap,
    annotations: textMap,
    // What `kubectl get -o yaml` adds.
    ...ignoring("uid", "resourceVersion", "generation", "creationTimestamp", "managedFields", "ownerReferences"),
    ...ignoring("finalizers", "selfLink", "generateName", "deletionTimestamp", "deletionGracePeriodSeconds"),
  }),
};

const base64 = z
  .string()
  .transform((text) => text.replace(/\s/g, ""))
  .pipe(z.base64("is not base64; encode it, or move it to stringData"));

const resourceEnvelope = z.strictObject({ ...head, ...ignoring("spec", "status") });
const secretEnvelope = z.strictObject({
  ...head,
  ...ignoring("type", "immutable"),
  data: z.record(z.string(), base64).default({}),
  stringData: textMap,
});

/** Reads one file's text. Objects of kinds that are not Hooktender's concern are passed over. */
export function parseManifests(file: string, text: string): Manifests {
  const found: Manifests = { resources: [], problems: [] };
  for (const document of yamlDocuments(text)) {
    if ("problem" in document) {
      found.problems.push({ file, line: document.line, message: document.problem });
      continue;
    }
    for (const [at, object] of objectsIn(document.value, [])) {
      const read = readObject(object, { file, line: document.lineOf(at) });
      if (!Array.isArray(read)) found.resources.push(read);
      else
        for (const { path, message } of read)
          found.problems.push({ file, line: document.lineOf([...at, ...path]), path, message });
    }
  }
  return found;
}

function* objectsIn(value: unknown, at: FieldPath): Generator<[FieldPath, Record<string, unknown>]> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* objectsIn(item, [...at, index]);
  } else if (isObject(value)) {
    if (String(value.kind).endsWith("List")) yield* objectsIn(value.items, [...at, "items"]);
    else yield [at, value];
  }
}

function readObject(object: Record<string, unknown>, place: Pick<Placed, "file" | "line">): Manifest | FieldProblem[] {
  const { apiVersion = "", kind = "" } = object;
  const ourKind = KIND_NAMES.find((name) => name === kind);
  const inOurGroup = String(apiVersion).toLowerCase().includes("hooktender");
  if (kind === "Secret" && (apiVersion === "v1" || !apiVersion)) return readSecret(object, place);
  if (apiVersion === "v1" && "stringData" in object)
    return [{ path: ["kind"], message: "must be Secret, since it has stringData" }];
  // Another project may have a Replay too, but hardly one of the other two kinds.
  if (!inOurGroup && (!ourKind || (ourKind === "Replay" && String(apiVersion).includes("/")))) return [];
  if (!ourKind)
    return [{ path: ["kind"], message: `is not a kind of ${GROUP}; ${suggestion(String(kind), KIND_NAMES)}` }];

  const envelope = checkShape(resourceEnvelope, object, []);
  const { spec, problems: specProblems } = checkSpec(ourKind, object.spec ?? undefined);
  const problems = [...envelope.problems, ...specProblems];
  if (apiVersion !== API_VERSION) problems.unshift({ path: ["apiVersion"], message: `must be ${API_VERSION}` });
  if (!envelope.value || problems.length > 0) return problems;
  const { name, namespace, annotations } = envelope.value.metadata;
  return { kind: ourKind, ...place, namespace, name, annotations, spec };
}

function readSecret(object: Record<string, unknown>, place: Pick<Placed, "file" | "line">): Manifest | FieldProblem[] {
  const { value, problems } = checkShape(secretEnvelope, object, []);
  if (!value) return problems;
  const data = new Map<string, Buffer>();
  for (const [key, text] of Object.entries(value.data)) data.set(key, Buffer.from(text, "base64"));
  for (const [key, text] of Object.entries(value.stringData)) data.set(key, Buffer.from(text));
  const { name, namespace, labels } = value.metadata;
  return { kind: "Secret", ...place, namespace, name, labels, data };
}
