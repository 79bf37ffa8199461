import { expect, test } from 'vitest';
import { charged, needing, victimsOf } from '../support/charged.js';
import { holding } from '../support/hog.mjs';
import { collect, failureOf, MiB, testRuntime } from '../support/runtime.js';

function limited(memory = { max: '100m' }) {
  const rt = testRuntime({ slots: 8 });
  return { rt, group: rt.group('p', { memory }), leaf: rt.group('p/leaf'), events: collect(rt.oom$) };
}

test('a charge counts in every ancestor until it is released or its job ends', async () => {
  const { rt, leaf } = limited();
  const usage = () => rt.root.stats().memory.current / MiB;
  const seen = await leaf.run(async (ctx) => {
    const first = await ctx.charge('10m');
    await ctx.charge('5m');
    const both = usage();
    first.release();
    first.release();
    return [both, usage()];
  });
  expect([...seen, usage(), rt.root.stats().memory.peak / MiB]).toEqual([15, 5, 0, 15]);
});

test("a charge that does not fit an ancestor starts that ancestor's OOM", async () => {
  const { rt, leaf, events } = limited();
  await charged(rt.group('p/sibling'), '80m', { name: 'sibling' });
  await needing(leaf, '40m');
  expect([events[0].group, ...victimsOf(events)]).toEqual(['/p', 'sibling']);
});

test('with nothing to kill it is ENOMEM, unless it is forced', async () => {
  const { group, leaf } = limited();
  await charged(leaf, '80m', { oomScoreAdj: -1000 });
  expect(await failureOf(needing(leaf, '40m'))).toMatchObject({ code: 'ENOMEM', message: /nothing can be killed/ });
  const usage = await leaf.run((ctx) => ctx.charge('40m', { force: true }).then(() => group.stats().memory.current));
  expect(usage).toBe(120 * MiB);
});

test('a charge larger than the limit kills nobody', async () => {
  const { leaf, events } = limited();
  await charged(leaf, '10m');
  expect((await failureOf(needing(leaf, '101m'))).code).toBe('ENOMEM');
  expect(events).toEqual([]);
});

test('the task that asks can be the victim', async () => {
  const { leaf } = limited();
  const greedy = leaf.run(async (ctx) => {
    for (;;) await ctx.charge('30m');
  });
  expect((await failureOf(greedy)).event.victims).toMatchObject([{ id: greedy.id, memory: 90 * MiB }]);
});

test("a victim's charge lasts until its job really ends", async () => {
  const { rt, group, leaf } = limited();
  const { task, signal, finish } = await charged(leaf, '60m', { stubborn: true });
  await rt.outOfMemory({ group });
  expect(signal.reason).toBe(await failureOf(task));
  expect(group.stats().memory.current).toBe(60 * MiB);
  finish();
  await rt.drain();
  expect(group.stats().memory.current).toBe(0);
});

test('a charge can cost a process its life, and a process a charge', async () => {
  const { leaf, events } = limited();
  await holding(leaf, 70, { name: 'process' });
  await charged(leaf, '65m', { name: 'function' });
  await holding(leaf, 50);
  expect(victimsOf(events)).toEqual(['process', 'function']);
});

test('lowering max kills until usage fits', async () => {
  const { group, leaf, events } = limited();
  const held = await Promise.all([40, 30, 20].map((mib) => charged(leaf, mib * MiB, { name: `${mib}` })));
  group.update({ memory: { max: '25m' } });
  await Promise.all(held.slice(0, 2).map(({ task }) => failureOf(task)));
  expect([victimsOf(events), held[2].task.state]).toEqual([['40', '30'], 'running']);
});

test('above high a charge is slowed and never refused, and nothing new starts', async () => {
  const { group, leaf, events } = limited({ high: '10m' });
  const { task } = await charged(leaf, 10.3 * MiB);
  const next = leaf.run(() => 'started');
  await new Promise(setImmediate);
  expect(next.state).toBe('queued');
  task.cancel();
  expect(await next).toBe('started');
  expect(events).toEqual([]);
  expect(group.stats().events.high).toBeGreaterThan(0);
  expect(group.stats().pressure.memory.some.totalMs).toBeGreaterThan(1000);
});
