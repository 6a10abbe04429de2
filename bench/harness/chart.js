import { rounded } from "./report.js";

const [WIDTH, BARS_FROM, BARS_WIDTH, ROW] = [720, 190, 440, 24];

/** An SVG with a group of bars for each table: the median, and a line from the least to the most. */
export function chartOf(tables) {
  const shapes = [];
  let y = 0;
  for (const { title, rows } of tables) {
    y += 1.4 * ROW;
    shapes.push(`<text x="16" y="${y}" font-weight="bold">${title}</text>`);
    const scale = BARS_WIDTH / Math.max(...rows.map(({ most }) => most));
    const x = (value) => Math.round(BARS_FROM + value * scale);
    for (const { name, median, least, most } of rows) {
      y += ROW;
      const colour = name.startsWith("hooktender") ? "#2563eb" : "#a8b1bd";
      shapes.push(
        `<text x="${BARS_FROM - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${BARS_FROM}" y="${y - 13}" width="${x(median) - BARS_FROM}" height="17" fill="${colour}"/>`,
        `<path d="M${x(least)} ${y - 4.5}H${x(most)}" stroke="#111"/>`,
        `<text x="${x(most) + 8}" y="${y}">${rounded(median)}</text>`,
      );
    }
  }
  const frame = `xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${Math.ceil(y + ROW)}" font-family="sans-serif" font-size="13"`;
  return `<svg ${frame}>\n<title>Benchmark results</title>\n<rect width="100%" height="100%" fill="#fff"/>\n${shapes.join("\n")}\n</svg>\n`;
}
