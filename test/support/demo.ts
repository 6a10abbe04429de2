import { expect } from "vitest";

export function expectWholeTour(output) {
  expect(output).toMatch(/webhook-signature: v1,\S+\n.*signature: valid/);
  expect(output).toMatch(/Attempt 2, .*: 503\n.*Attempt 3, .*: 200/);
  expect(output).toMatch(/breaker is open.*breaker is closed and 8 events were delivered/s);
  expect(output).toContain("Dead-lettered as RetriesExhausted");
  expect(output).toContain("Succeeded: matched 1, delivered 1, failed 0");
}
