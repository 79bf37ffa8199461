import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runNode, scratch } from './support.js';

test('the thumbnails example shows progress, loses the mural and keeps the other images', async () => {
  const path = scratch();
  const { stdout } = await runNode(['examples/thumbnails/main.mjs', path()]);
  expect(stdout).toMatch(/^\w+: drawing, \d+%$/m);
  expect(stdout).toMatch(/^mural: killed, because it has made the least progress/m);
  expect(readdirSync(path()).sort()).toEqual(['avatar.pgm', 'banner.pgm', 'poster.pgm']);
  const pixels = readFileSync(path('avatar.pgm')).subarray(-128 * 128);
  expect([pixels[0] > 200, pixels[64 * 128 + 80]]).toEqual([true, 0]);
});
