import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

/** The rows of the table in CONTRIBUTING.md, from the top. */
const layers = [
  ...readFileSync('CONTRIBUTING.md', 'utf8')
    .split('| In `src/`')[1]
    .matchAll(/^\| (`.*?`) +\|/gm),
].map(([, names]) => names.match(/[\w.-]+/g));
const layerOf = (path) => layers.findIndex((names) => names.includes(path.split('/')[0].replace(/\.js$/, '.ts')));

test('imports run one way, as the architecture says', () => {
  const files = readdirSync('src', { recursive: true }).filter((file) => /(?<!\.d)\.ts$/.test(file));
  const upwards = files.flatMap((file) =>
    [...readFileSync(join('src', file), 'utf8').matchAll(/ from '(\.[^']*)'/g)]
      .map(([, target]) => join(dirname(file), target))
      .filter((target) => layerOf(target) < layerOf(file))
      .map((target) => `${file} -> ${target}`),
  );
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(upwards).toEqual([]);
});
