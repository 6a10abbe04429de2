import { isQuick, median } from "./measure.js";

export const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en");

/** Prints figures and verdicts as they come, and keeps them for the chart. */
export class Report {
  tables = [];
  targets = [];

  /** One figure of `interleave`'s results, for each contender. */
  table(title, results, figure, { charted = false } = {}) {
    const rows = Object.entries(results).map(([name, figures]) => {
      const values = figures[figure];
      return { name, median: median(values), least: Math.min(...values), most: Math.max(...values) };
    });
    this.tables.push({ title, rows, charted });
    console.log(`\n${title}`);
    for (const { name, median, least, most } of rows) {
      console.log(
        `  ${name.padEnd(32)}${rounded(median).padStart(9)}${least < most ? `  (${rounded(least)} to ${rounded(most)})` : ""}`,
      );
    }
    return Object.fromEntries(rows.map((row) => [row.name, row.median]));
  }

  atLeast(what, value, bound) {
    this.#judge(what, value, `at least ${rounded(bound)}`, value >= bound);
  }

  atMost(what, value, bound) {
    this.#judge(what, value, `at most ${rounded(bound)}`, value <= bound);
  }

  #judge(what, value, target, holds) {
    this.targets.push({ what, value, target, holds });
    const verdict = isQuick ? "(too short to tell)" : holds ? "holds" : "MISSED";
    console.log(`  => ${what}: ${rounded(value)}, target ${target}: ${verdict}`);
  }
}
