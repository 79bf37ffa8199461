import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { buildSync } from 'esbuild';
import { defineTldKeys } from 'structops';
import { expect, test } from 'vitest';
import { keysOf } from '../../src/tld/keys.js';
import { KeyTable } from '../../src/tld/table.js';
import { range, tldReader } from '../pool/support.js';
import { until } from '../support/processes.js';
import { fixture, testRuntime } from '../support/runtime.js';

// The first four are the counterparts of the kernel's self-tests of task-local data.

const THREADS = 8;
const module = fixture('pool/key-jobs.mjs');
const sharedInts = (length) => new Int32Array(new SharedArrayBuffer(4 * length));
const addKeys = (declarations) =>
  testRuntime().pool({ module, isolation: 'thread' }).run(declarations, { export: 'addKeys' });

test('threads store their own values twice, and a policy reads each while they are busy', async () => {
  const rt = testRuntime({ slots: THREADS });
  const pool = rt.pool({ module, isolation: 'thread' });
  const read = tldReader(rt);
  const keys = defineTldKeys({ third: 'text:32', second: 'i32', first: 'i32' });
  const shared = sharedInts(2);
  const tasks = range(THREADS).map((n) =>
    pool.run({ shared, count: THREADS + 1, own: 10 * n + 1 }, { export: 'storeTwice' }),
  );
  for (const round of [0, 1]) {
    await until(() => Atomics.load(shared, round) === THREADS);
    for (const [n, task] of tasks.entries()) {
      const own = 10 * n + 1;
      expect(read(task, keys)).toEqual({
        first: own + round,
        second: -own - round,
        third: `${own}/${round}`.padEnd(32, '.'),
      });
    }
    Atomics.add(shared, round, 1);
    Atomics.notify(shared, round);
  }
  await Promise.all(tasks);
});

test('a table refuses what is too big, a name with a second type, and the 64th key', async () => {
  const declarations = [
    { a: 'i32' },
    { big: 'text:4088' },
    { a: 'f64' },
    { a: 'i32' },
    ...range(63).map((n) => ({ [`k${n}`]: 'i32' })),
  ];
  expect(await addKeys(declarations)).toEqual(['ok', 'E2BIG', 'EEXIST', 'ok', ...range(62).map(() => 'ok'), 'ENOSPC']);
});

test.each([
  [64, 8],
  [0, 0],
])('%i bytes left in the page hold %i more integers', async (left, count) => {
  const declarations = [{ filler: `text:${4088 - left}` }, ...range(count + 1).map((n) => ({ [`k${n}`]: 'i32' }))];
  expect(await addKeys(declarations)).toEqual([...range(count + 1).map(() => 'ok'), 'E2BIG']);
});

test('threads that race to add keys agree on the shared ones, and no two values overlap', async () => {
  const [{ text }] = buildSync({
    entryPoints: [fixture('pool/key-racer.ts')],
    bundle: true,
    write: false,
    platform: 'node',
  }).outputFiles;
  const shared = { tables: range(100).map(() => new SharedArrayBuffer(4096)), gates: sharedInts(100), count: THREADS };
  const racers = range(THREADS).map((index) => new Worker(text, { eval: true, workerData: { ...shared, index } }));
  const answers = await Promise.all(racers.map(async (racer) => (await once(racer, 'message'))[0]));
  for (const round of range(100)) {
    expect(answers.map((rounds) => rounds[round].oversized)).toEqual(range(THREADS).map(() => 'E2BIG'));
    const distinct = new Map(
      answers.flatMap((rounds) => rounds[round].places).map((place) => [`${place.name}@${place.offset}`, place]),
    );
    const places = [...distinct.values()].sort((a, b) => a.offset - b.offset);
    expect(places).toHaveLength(2 + 7 * THREADS);
    expect(places.filter(({ offset }, at) => at > 0 && offset < places[at - 1].offset + places[at - 1].size)).toEqual(
      [],
    );
  }
});

test('a thread that died in the middle of adding a key does not stop the others for good', () => {
  const buffer = new SharedArrayBuffer(4096);
  const [a, b] = keysOf(defineTldKeys({ afterDeath: 'f64', later: 'f64' }));
  new Int32Array(buffer)[0] = 1;
  expect(new KeyTable(buffer).find(a)).toBeUndefined();
  expect(new KeyTable(buffer).ensure(a)).toBe(8);
  expect(new KeyTable(buffer).ensure(b)).toBe(16);
});

test('a name with a second type is EEXIST also in a thread that has not seen the first', async () => {
  const pool = testRuntime().pool({ module, isolation: 'thread', maxJobsPerWorker: 1 });
  expect(await pool.run([{ a: 'i32' }], { export: 'addKeys' })).toEqual(['ok']);
  expect(await pool.run([{ a: 'u32' }], { export: 'addKeys' })).toEqual(['EEXIST']);
});
