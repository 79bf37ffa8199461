import { PressureOps } from 'structops';
import { oomOnSustainedPressure } from 'structops/policies';
import { expect, onTestFinished, test } from 'vitest';
import { createRuntimeIn } from '../../src/runtime.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import { holding } from '../support/hog.mjs';
import { collect, failureOf, MiB, testRuntime, thrownBy } from '../support/runtime.js';

function onVirtualTime() {
  const clock = new VirtualClock();
  const rt = createRuntimeIn({ clock }, { system: false, slots: 4 });
  async function runTo(time) {
    do await new Promise(setImmediate);
    while (clock.step(time));
    clock.skipTo(time);
  }
  onTestFinished(() => Promise.all([rt.close(), runTo(clock.now() + 5000)]));
  const sleep = (ms) => new Promise((resolve) => clock.after(ms, resolve));
  return { rt, clock, runTo, sleep };
}

/** A group whose one task waits for a slot until the group is opened. */
function stalledGroup(rt, path) {
  const group = rt.group(path, { maxRunning: 0 });
  group.run(() => {});
  return group;
}

const trigger = { resource: 'slots', kind: 'some', thresholdMs: 300, windowMs: 1000 };

test("the averages follow the kernel's decay", async () => {
  const { rt, runTo } = onVirtualTime();
  const group = stalledGroup(rt, 'a');
  await runTo(10_000);
  const after = (periods, decay) => 100 * (1 - (decay / 2048) ** periods);
  const stalled = group.stats().pressure.slots.some;
  expect(stalled.totalMs).toBe(10_000);
  expect(stalled.avg10).toBeCloseTo(after(5, 1677));
  expect(stalled.avg60).toBeCloseTo(after(5, 1981));
  expect(stalled.avg300).toBeCloseTo(after(5, 2034));
  group.update({ maxRunning: 1 });
  await runTo(30_000);
  const calm = group.stats().pressure.slots.some;
  expect([calm.totalMs, calm.avg10]).toEqual([10_000, expect.closeTo(stalled.avg10 * (1677 / 2048) ** 10)]);
});

test('a stall counts for every ancestor, and is full only where nothing runs', async () => {
  const { rt, runTo, sleep } = onVirtualTime();
  stalledGroup(rt, 'p/waiting');
  rt.group('p/working').run(() => sleep(400));
  await runTo(1000);
  const totals = (path) => Object.values(rt.group(path).stats().pressure.slots).map(({ totalMs }) => totalMs);
  expect(['p/waiting', 'p/working', 'p'].map(totals)).toEqual([
    [1000, 1000],
    [0, 0],
    [1000, 600],
  ]);
});

test('a trigger fires at its threshold, at most once a window, and not after its link has gone', async () => {
  const { rt, clock, runTo } = onVirtualTime();
  const group = stalledGroup(rt, 'a');
  const calls = [];
  const handlePressure = (_, event) => void calls.push([clock.now(), event.stallMs, event.group.path]);
  const link = rt.attach(PressureOps, { triggers: [trigger], handlePressure }, { group });
  await runTo(2500);
  await link.detach();
  await runTo(5000);
  expect(calls).toEqual([
    [300, 300, '/a'],
    [1300, 1000, '/a'],
    [2300, 1000, '/a'],
  ]);
});

test('stalls that are too short or too far apart do not fire', async () => {
  const { rt, runTo } = onVirtualTime();
  const group = rt.group('a');
  const calls = [];
  rt.attach(PressureOps, { triggers: [trigger], handlePressure: (_, event) => void calls.push(event) }, { group });
  for (const start of [0, 1500, 3000]) {
    await runTo(start);
    stalledGroup(rt, 'a');
    await runTo(start + 250);
    group.update({ maxRunning: 1 });
  }
  await runTo(6000);
  expect([calls, group.stats().pressure.slots.some.totalMs]).toEqual([[], 750]);
});

test('pressure$ reports a stalled group with nothing attached', async () => {
  const { rt, runTo } = onVirtualTime();
  const events = collect(rt.pressure$);
  rt.group('calm');
  stalledGroup(rt, 'a');
  await runTo(1000);
  expect(events.map(({ group, resource, stallMs }) => [group.path, resource, stallMs])).toEqual([
    ['/', 'slots', 1000],
    ['/a', 'slots', 1000],
  ]);
});

test('sustained pressure ends a task that crawls above high, and leaves a spike alone', async () => {
  const { rt, runTo, sleep } = onVirtualTime();
  const [stuck, spiky] = ['stuck', 'spiky'].map((path) => rt.group(path, { memory: { high: '100m', max: '1g' } }));
  for (const group of [stuck, spiky]) rt.attach(PressureOps, oomOnSustainedPressure(), { group });
  const crawler = stuck.run(async (ctx) => {
    for (;;) await ctx.charge('10m');
  });
  const spike = spiky.run(async (ctx) => {
    (await ctx.charge('120m')).release();
    await sleep(20_000);
  });
  await runTo(30_000);
  expect((await failureOf(crawler)).event).toMatchObject({ cause: 'pressure', group: '/stuck' });
  expect([spike.state, spiky.stats().pressure.memory.full.totalMs]).toEqual(['done', 2000]);
});

test('a real process with a short spike above high is slowed, and lives', async () => {
  const rt = testRuntime();
  const group = rt.group('a', { memory: { high: '100m' } });
  rt.attach(PressureOps, oomOnSustainedPressure({ windowMs: 10_000 }), { group });
  const hog = await holding(group, 95);
  await hog.tell('104@20');
  expect(await hog.tell(20)).toBe(hog.pid);
  const { events, memory } = group.stats();
  expect([events.high > 0, events.oomKill, memory.peak > 100 * MiB]).toEqual([true, 0, true]);
});

test('a handler declares an OOM only in its own subtree', async () => {
  const { rt, runTo } = onVirtualTime();
  const group = stalledGroup(rt, 'a');
  const refusal = new Promise((resolve) => {
    const handlePressure = (kf) => kf.outOfMemory(rt.root.ref).catch(resolve);
    rt.attach(PressureOps, { triggers: [trigger], handlePressure }, { group });
  });
  await runTo(400);
  expect((await refusal).code).toBe('EPERM');
});

test.each([
  [[]],
  [[{ ...trigger, thresholdMs: 0 }]],
  [[{ ...trigger, thresholdMs: 1001 }]],
  [[{ ...trigger, windowMs: 10_001 }]],
  [undefined],
])('the triggers %j are refused', (triggers) => {
  const error = thrownBy(() => testRuntime().attach(PressureOps, { triggers, handlePressure() {} }));
  expect(error).toMatchObject({ code: 'EINVAL', message: expect.stringContaining('trigger') });
});

test('the shipped policy refuses a window that no trigger could have', () => {
  expect(thrownBy(() => oomOnSustainedPressure({ windowMs: 60_000 })).message).toContain('windowMs');
});
