// What a store of task-local data costs inside a pooled job, against a store into a shared Float64Array there.
//
// Each loop stores a changing f64, and is a job of its own on the same worker, so that every round has a fresh page as
// real jobs do. The loops take turns; the first rounds warm up, and a figure is the median of the rest.
import { createRuntime } from 'structops';
import { median, printTable, printTarget } from './report.mjs';

const [WARM_UP, ROUNDS] = [5, 15];
const LOOPS = { typedArray: 'array[1] = x', kept: 'values.progress = x', lookedUp: 'ctx.tld(keys).progress = x' };
const rt = createRuntime();

async function measure(isolation, count) {
  const pool = rt.pool({ module: new URL('./pool/store-jobs.mjs', import.meta.url), isolation, maxWorkers: 1 });
  const times = { typedArray: [], kept: [], lookedUp: [] };
  for (let round = 0; round < WARM_UP + ROUNDS; round++) {
    for (const name in LOOPS) times[name].push(await pool.run(count, { export: name }));
  }
  await pool.close();
  return (name) => median(times[name].slice(WARM_UP));
}

const thread = await measure('thread', 2_000_000);
const child = await measure('process', 10_000);
await rt.close();

printTable(
  ['store', 'in a thread, ns', 'in a process, ns'],
  Object.entries(LOOPS).map(([name, code]) => [code, thread(name).toFixed(2), child(name).toFixed(2)]),
);
printTarget('a store in a thread against a typed array', thread('kept') / thread('typedArray'), { atMost: 2 });
