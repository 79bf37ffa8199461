// The pool's module. It draws a fractal at full size, and shrinks it to a thumbnail in the PGM format.
import { defineTldKeys } from 'structops/job';

export const keys = defineTldKeys({ progress: 'f64', stage: 'text:16' });
const THUMBNAIL = 128;

function shade(cx, cy) {
  let [x, y, steps] = [0, 0, 0];
  for (; steps < 32 && x * x + y * y < 4; steps++) {
    const next = x * x - y * y + cx;
    y = 2 * x * y + cy;
    x = next;
  }
  return 255 - Math.floor((255 * steps) / 32);
}

export default function thumbnail({ size }, ctx) {
  const status = ctx.tld(keys);
  const rows = [];
  status.stage = 'drawing';
  for (let y = 0; y < size; y++) {
    const row = new Float64Array(size);
    for (let x = 0; x < size; x++) row[x] = shade((3 * x) / size - 2, (3 * y) / size - 1.5);
    rows.push(row);
    status.progress = (0.9 * (y + 1)) / size;
  }

  status.stage = 'shrinking';
  const sums = new Float64Array(THUMBNAIL * THUMBNAIL);
  const scale = size / THUMBNAIL;
  for (const [y, row] of rows.entries()) {
    const start = Math.floor(y / scale) * THUMBNAIL;
    for (let x = 0; x < size; x++) sums[start + Math.floor(x / scale)] += row[x];
    status.progress = 0.9 + (0.1 * (y + 1)) / size;
  }
  const pixels = Uint8Array.from(sums, (sum) => sum / scale ** 2);
  return Buffer.concat([Buffer.from(`P5 ${THUMBNAIL} ${THUMBNAIL} 255\n`), pixels]);
}
