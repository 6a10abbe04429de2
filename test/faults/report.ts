import { availableParallelism, loadavg } from "node:os";

const count = (number) => number.toLocaleString("en-US");
const seconds = (milliseconds) => `${(milliseconds / 1000).toFixed(1)} s`;

function table(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const pad = (cell, column) => (column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column]));
  return rows.map((row) => `  ${row.map(pad).join("   ")}`).join("\n");
}

function faultRows(faults) {
  return [...new Set(faults.map(({ kind }) => kind))].sort().map((kind) => {
    const ofKind = faults.filter((fault) => fault.kind === kind);
    const each = (field) => ofKind.map((fault) => fault[field]);
    const sum = (field) => each(field).reduce((total, value) => total + value, 0);
    return [kind, ...[ofKind.length, sum("duplicates"), Math.max(...each("duplicates")), sum("bound")].map(count)];
  });
}

export function formatReport({ seed, durationMs, injected, failedTries, verdict, timings }) {
  const { violations } = verdict;
  const totals = [
    ["Faults injected", injected],
    ["Events acknowledged", verdict.acknowledged],
    ["Publishes that failed and were made again", failedTries],
    ["  stored all the same, under another id", verdict.unacknowledged],
    ["Deliveries owed", verdict.deliveries],
    ["  dead-lettered", verdict.deadLettered],
    ["  dead-lettered twice", verdict.repeatedDeadLetters],
    ["Lost", violations.lost.length],
    ["Altered", violations.altered.length],
    ["Out of key order", violations.outOfOrder.length],
    ["Dead-lettered though never refused", violations.deadLetteredUnrefused.length],
    ["Duplicates", verdict.duplicates],
    ["  beyond every fault's bound", violations.unexplainedDuplicates.length],
  ];
  const timingRows = timings.map(({ what, milliseconds, targetMs }) => [
    what,
    seconds(milliseconds),
    seconds(targetMs),
    milliseconds < targetMs ? "met" : "MISSED",
  ]);
  const machine = `${availableParallelism()} cores, load ${loadavg()[1].toFixed(1)}, Node ${process.versions.node}`;
  return [
    `\nFault run with seed ${seed}: ${seconds(durationMs)} on ${machine}`,
    table(totals.map(([name, value]) => [name, count(value)])),
    table([["Fault", "Times", "Duplicates", "Most at once", "Bound"], ...faultRows(verdict.faults)]),
    `${table([["Time", "Measured", "Target", ""], ...timingRows])}\n`,
  ].join("\n\n");
}
