export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Prints rows under a heading: the first column to the left, the rest to the right. */
export function printTable(heading, rows) {
  const cells = [heading, ...rows].map((row) => row.map(String));
  const widths = heading.map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  for (const row of cells) {
    console.log(
      row.map((cell, column) => (column ? cell.padStart(widths[column]) : cell.padEnd(widths[0]))).join('  '),
    );
  }
}

/** Prints a figure beside its target, which is `{ atLeast }` or `{ atMost }`. */
export function printTarget(what, value, { atLeast = -Infinity, atMost = Infinity }, unit = 'x') {
  const bound = atMost < Infinity ? `at most ${atMost}` : `at least ${atLeast}`;
  const met = value >= atLeast && value <= atMost;
  console.log(`${met ? 'met   ' : 'MISSED'} ${what}: ${value.toFixed(2)}${unit} (target: ${bound}${unit})`);
}
