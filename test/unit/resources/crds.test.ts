import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { renderCrds } from "../../../src/resources/crds.ts";

const folder = new URL("../../../crds/", import.meta.url).pathname;

test("crds/ matches the schemas (`make crds` writes it)", () => {
  const files = renderCrds();
  for (const [name, text] of Object.entries(files)) expect(readFileSync(folder + name, "utf8")).toBe(text);
  expect(readdirSync(folder).sort()).toEqual(Object.keys(files).sort());
});

test("kubectl explain has words for every field", () => {
  const undescribed = (schema, path) =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, child]) => [
      ...(child.description ? [] : [`${path}.${name}`]),
      ...undescribed(child, `${path}.${name}`),
    ]);
  for (const text of Object.values(renderCrds())) {
    const { spec, status } = parse(text).spec.versions[0].schema.openAPIV3Schema.properties;
    expect([...undescribed(spec, "spec"), ...undescribed(status, "status")]).toEqual([]);
  }
});
