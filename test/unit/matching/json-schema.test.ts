import { describe, expect, it } from "vitest";
import { schemaMismatch, schemaProblem } from "../../../src/matching/json-schema.ts";
import { Payload } from "../../../src/matching/payload.ts";

const check = (schema, body) => schemaMismatch(schema, new Payload(Buffer.from(JSON.stringify(body))));
const order = {
  type: "object",
  required: ["id"],
  additionalProperties: false,
  properties: {
    id: { type: "string", pattern: "^ord_\\d+$" },
    code: { type: "string", pattern: "^[\\u0041-\\u005a]+$" },
    email: { type: "string", format: "email" },
    items: { type: "array", items: { $ref: "#/$defs/item" } },
  },
  $defs: { item: { properties: { price: { type: "number", multipleOf: 0.01 } } } },
};

describe("a schema", () => {
  it("accepts a body that fits", () => {
    expect(schemaProblem(order)).toBeUndefined();
    expect(
      check(order, { id: "ord_1", code: "AB", email: "a@example.com", items: [{ price: 19.99 }] }),
    ).toBeUndefined();
  });

  it.each([
    [{}, "/id", "is required"],
    [{ id: "CANARY" }, "/id", 'must match pattern "^ord_\\d+$"'],
    [{ id: "ord_1", email: "CANARY" }, "/email", 'must match format "email"'],
    [{ id: "ord_1", "a/b": 1 }, "/a~1b", "is not allowed"],
    [{ id: "ord_1", items: [{}, { price: "CANARY" }] }, "/items/1/price", "must be number"],
  ])("names the place where %j breaks it", (body, path, message) => {
    expect(check(order, body)).toEqual({ path, message });
  });

  it.each([
    "http://json-schema.org/draft-07/schema#",
    "https://json-schema.org/draft-07/schema",
    "https://json-schema.org/draft/2019-09/schema",
    "https://json-schema.org/draft/2020-12/schema",
  ])("may be written in %s", ($schema) => {
    const schema = { $schema, $id: "urn:example:shared", type: "integer" };
    expect(schemaProblem(schema)).toBeUndefined();
    expect(check(schema, "x")?.message).toBe("must be integer");
  });

  it.each([
    [{ type: "strng" }, /schema\/type/],
    [{ $ref: "urn:example:elsewhere" }, /Nothing is fetched/],
    [{ pattern: "(a)\\1" }, /RE2/],
    [{ $async: true }, /\$async/],
    [{ $schema: "http://json-schema.org/draft-04/schema#" }, /draft-07/],
    [{ description: "x".repeat(70_000) }, /64 KiB/],
    [{ enum: Array.from({ length: 5000 }, (_, index) => index) }, /4000 values/],
    [JSON.parse(`${'{"not":'.repeat(40)}{}${"}".repeat(40)}`), /32 levels/],
  ])("is refused when it is wrong (%#)", (schema, problem) => {
    expect(schemaProblem(schema)).toMatch(problem);
  });

  it("runs a pattern that would make a backtracking engine hang", () => {
    expect(check({ pattern: "^(a+)+$" }, `${"a".repeat(200)}!`)?.message).toMatch(/must match pattern/);
  });

  it("is stopped when its references multiply, or never end", () => {
    const $defs = { d40: { minimum: 0 } };
    for (let level = 0; level < 40; level++) {
      $defs[`d${level}`] = { allOf: [{ $ref: `#/$defs/d${level + 1}` }, { $ref: `#/$defs/d${level + 1}` }] };
    }
    expect(check({ $ref: "#/$defs/d0", $defs }, 1)?.message).toMatch(/within 100 ms/);
    expect(check({ allOf: [{ $ref: "#" }] }, 1)?.message).toMatch(/be checked/);
  });
});
