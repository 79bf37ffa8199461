import { OomOps } from 'structops';
import { expect, test } from 'vitest';
import { charged, handler, needing, victimsOf } from '../support/charged.js';
import { holding, leak } from '../support/hog.mjs';
import { collect, failureOf, MiB, testRuntime } from '../support/runtime.js';
import { captureWarnings } from '../support/warnings.js';

/** A group that is nearly full of a cache, and the shrinker that empties it. */
async function withCache(memory = { max: '100m' }) {
  const rt = testRuntime({ slots: 8, oomTimeoutMs: 400 });
  const group = rt.group('a', { memory });
  const asked = [];
  const { charge } = await charged(group, '80m', { name: 'cache' });
  const shrink = (bytes) => asked.push(bytes) && (charge.release() ?? 80 * MiB);
  return { rt, group, shrink, asked, events: collect(rt.oom$) };
}

test('a shrinker that frees enough prevents the OOM', async () => {
  const { group, shrink, asked, events } = await withCache();
  group.addShrinker(shrink);
  await needing(group, '30m');
  expect([asked, events]).toEqual([[10 * MiB], []]);
  expect(group.stats().events).toMatchObject({ max: 1, oom: 0 });
});

test('it makes room for a real process too', async () => {
  const { group, shrink, events } = await withCache();
  group.addShrinker(shrink);
  await holding(group, 70);
  expect(events).toEqual([]);
});

test('shrinkers that hang, throw or return nonsense leave time for one that works', async () => {
  const { group, shrink, events } = await withCache();
  const warnings = captureWarnings();
  for (const faulty of [() => new Promise(() => {}), () => undefined.crash, () => 'lots']) group.addShrinker(faulty);
  group.addShrinker(shrink);
  await needing(group, '30m');
  expect([events, warnings.length]).toEqual([[], 2]);
});

test('a shrinker is judged by the figures, not by what it says', async () => {
  const { group, events } = await withCache();
  group.addShrinker((bytes) => bytes);
  await needing(group, '30m');
  expect(victimsOf(events)).toEqual(['cache']);
});

test("a disposed shrinker, and another group's, are not asked", async () => {
  const { rt, group, shrink, asked } = await withCache();
  group.addShrinker(shrink)[Symbol.dispose]();
  rt.group('b').addShrinker(shrink);
  await needing(group, '30m');
  expect(asked).toEqual([]);
});

test('a shrinker that never resolves does not stop a leak from being paused and killed', async () => {
  const group = testRuntime({ oomTimeoutMs: 400 }).group('a', { memory: { max: '64m' } });
  group.addShrinker(() => new Promise(() => {}));
  expect((await failureOf(leak(group))).code).toBe('OOM_KILLED');
  expect(group.stats().memory.peak).toBeLessThan(128 * MiB);
});

test('going above high reclaims', async () => {
  const { group, shrink, asked } = await withCache();
  group.addShrinker(shrink);
  group.update({ memory: { high: '50m' } });
  await needing(group, '1m');
  expect(asked).toEqual([30 * MiB]);
});

test('a handler can reclaim instead of killing', async () => {
  const { rt, group, shrink, events } = await withCache();
  group.addShrinker(shrink);
  const gentle = async (kf, oc) => ((await kf.reclaim(oc.group, '1m')) > 0 ? 'handled' : 'pass');
  rt.attach(OomOps, handler('gentle', gentle));
  expect(await rt.outOfMemory({ group })).toBe(true);
  expect(events).toMatchObject([{ policy: 'gentle', victims: [] }]);
});

test('with nothing killable the group resumes, and reports at a bounded rate', async () => {
  const rt = testRuntime();
  const group = rt.group('a', { memory: { max: '40m' } });
  const events = collect(rt.oom$);
  const began = performance.now();
  const hog = await holding(group, '90@100', { oomScoreAdj: -1000 });
  expect(events.length).toBeGreaterThan(0);
  expect(events.length).toBeLessThanOrEqual(1 + (performance.now() - began) / 1000);
  expect(victimsOf(events)).toEqual([]);
  hog.task.update({ oomScoreAdj: 0 });
  expect((await failureOf(hog.task)).code).toBe('OOM_KILLED');
});

test('an OOM in one group leaves a charge in another alone', async () => {
  const rt = testRuntime({ slots: 4 });
  const { task } = await charged(rt.group('b'), '500m');
  await failureOf(leak(rt.group('a', { memory: { max: '40m' } })));
  expect(task.state).toBe('running');
});
