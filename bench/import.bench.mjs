// The time to import each entry point, beside rxjs, which the main one depends on. Each import is timed inside a new
// process, so Node's own start is left out. The candidates take turns for 21 rounds, and the medians are compared.
import { execFileSync } from 'node:child_process';
import { median, printTable, printTarget } from './report.mjs';

const ROUNDS = 21;
const samples = { rxjs: [], structops: [], 'structops/policies': [], 'structops/job': [] };

const program = (specifier) => `
  const [rss, began] = [process.memoryUsage.rss(), performance.now()];
  await import('${specifier}');
  console.log(JSON.stringify({ ms: performance.now() - began, bytes: process.memoryUsage.rss() - rss }));`;

for (let round = 0; round < ROUNDS; round++) {
  for (const [specifier, own] of Object.entries(samples)) {
    const args = ['--input-type=module', '-e', program(specifier)];
    own.push(JSON.parse(execFileSync(process.execPath, args, { cwd: import.meta.dirname })));
  }
}

const typical = (specifier, figure) => median(samples[specifier].map((sample) => sample[figure]));
printTable(
  ['import', 'ms', 'added RSS, MiB'],
  Object.keys(samples).map((name) => [
    name,
    typical(name, 'ms').toFixed(1),
    (typical(name, 'bytes') / 2 ** 20).toFixed(1),
  ]),
);
printTarget('structops against rxjs alone', typical('structops', 'ms') / typical('rxjs', 'ms'), { atMost: 1.5 });
