import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { recordTimeline } from 'structops';
import { expect, test } from 'vitest';
import { holding, leak } from '../support/hog.mjs';
import { until } from '../support/processes.js';
import { failureOf, MiB, testRuntime } from '../support/runtime.js';
import { temporaryDirectory } from '../support/temporary.js';

const eventsOf = (timeline, ph) => timeline.toJSON().traceEvents.filter((event) => event.ph === ph);
const curve = (timeline, name) =>
  eventsOf(timeline, 'C')
    .filter((event) => event.name === name)
    .map(({ args }) => args.bytes ?? args.tasks);

test('puts each run of a task on the track of its slot, one after another', async () => {
  const rt = testRuntime({ slots: 2 });
  const timeline = recordTimeline(rt);
  const job = (ctx) => sleep(1).then(() => ctx.yield());
  await Promise.all(Array.from({ length: 20 }, (_, n) => rt.group('g').run(job, { name: `job ${n}` })));
  const slices = eventsOf(timeline, 'X');
  expect(slices).toHaveLength(40);
  expect(slices.filter((slice) => slice.name === 'job 7').map((slice) => slice.args)).toMatchObject([
    { group: '/g', next: 'queued' },
    { group: '/g', next: 'done' },
  ]);
  const tracks = eventsOf(timeline, 'M').filter((event) => event.name === 'thread_name');
  expect(tracks.map((track) => track.args.name).sort()).toEqual(['slot 0', 'slot 1']);
  for (const { tid } of tracks) {
    const own = slices.filter((slice) => slice.tid === tid);
    expect(own.slice(1).filter((slice, index) => slice.ts < own[index].ts + own[index].dur)).toEqual([]);
  }
});

test('shows waits, blocks and adopted processes as pairs that end after they begin', async () => {
  const rt = testRuntime({ slots: 1 });
  const timeline = recordTimeline(rt);
  await rt.root.run((ctx) => ctx.block(sleep(2)));
  await rt.root.adopt(spawn('sleep', ['0.2']));
  const [begins, ends] = [eventsOf(timeline, 'b'), eventsOf(timeline, 'e')];
  expect(new Set(begins.map((begin) => begin.name))).toEqual(new Set(['queued', 'blocked', 'running']));
  expect(new Set(begins.map((begin) => begin.id)).size).toBe(ends.length);
  for (const { id, name, ts } of begins) {
    expect(ends.find((end) => end.id === id && end.name === name).ts).toBeGreaterThanOrEqual(ts);
  }
});

test('shows memory up to the limit and the kill, even if no sample fell there', async () => {
  const rt = testRuntime();
  const timeline = recordTimeline(rt, { intervalMs: 60_000 });
  const task = leak(rt.group('jobs', { memory: { max: '80MiB' } }), { name: 'leak' });
  const { event } = await failureOf(task);
  await rt.close();
  expect(curve(timeline, 'group /jobs')).toEqual([event.usage, 0]);
  expect(curve(timeline, `task ${task.id} (leak)`)).toEqual([event.victims[0].memory, 0]);
  expect(eventsOf(timeline, 'i')).toMatchObject([{ name: 'killed leak', args: { id: task.id, policy: 'default' } }]);
  expect(eventsOf(timeline, 'b').find((begin) => begin.cat === 'oom').args.report).toBe(event.report);
  expect(timeline.toJSON().traceEvents.filter((entry) => entry.args?.error === 'OOM_KILLED')).toHaveLength(1);
});

test('samples groups, limits, tasks and the queue, with what was there before it began', async () => {
  const rt = testRuntime({ slots: 1 });
  const { task, tell } = await holding(rt.group('jobs', { memory: { max: '200MiB' } }), 30, { name: 'hog' });
  rt.root.run(() => {});
  const timeline = recordTimeline(rt, { intervalMs: 5 });
  await tell(90);
  await until(() => curve(timeline, `task ${task.id} (hog)`).at(-1) > 80 * MiB);
  expect(curve(timeline, 'group /jobs')[0]).toBeLessThan(40 * MiB);
  expect(curve(timeline, 'group /jobs max').at(-1)).toBe(200 * MiB);
  expect(curve(timeline, 'queued').at(-1)).toBe(1);
  expect(eventsOf(timeline, 'b')).toMatchObject([
    { name: 'running', ts: 0, args: { name: 'hog', next: 'unfinished' } },
    { name: 'queued', ts: 0 },
  ]);
});

test('an idle runtime adds nothing, and the timer keeps no host alive', async () => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const [rt, before] = [testRuntime(), timers()];
  const timeline = recordTimeline(rt, { intervalMs: 1, maxEntries: 1 });
  expect(timers()).toBe(before);
  await sleep(20);
  expect(timeline.toJSON().traceEvents.filter((event) => event.ph !== 'M')).toEqual([]);
});

test('keeps the newest entries, and says how many it dropped', async () => {
  const rt = testRuntime({ slots: 1 });
  const timeline = recordTimeline(rt, { maxEntries: 10, intervalMs: 60_000 });
  for (let n = 0; n < 1003; n++) await rt.root.run(() => {}, { name: `${n}` });
  expect(eventsOf(timeline, 'X').map((slice) => slice.name)).toEqual(['998', '999', '1000', '1001', '1002']);
  expect(timeline.toJSON().otherData.dropped).toBe(2 * 1003 - 10);
});

test('stays bounded under a long queue', () => {
  const rt = testRuntime();
  const timeline = recordTimeline(rt, { maxEntries: 10 });
  for (let n = 0; n < 500; n++) rt.group('held', { maxRunning: 0 }).run(() => {});
  expect(eventsOf(timeline, 'b')).toHaveLength(10);
  expect(timeline.toJSON().otherData.dropped).toBe(490);
});

test('does not change after stop', async () => {
  const rt = testRuntime();
  const timeline = recordTimeline(rt, { intervalMs: 1 });
  const task = rt.root.run(() => sleep(10));
  timeline.stop();
  const stopped = JSON.stringify(timeline);
  await task;
  timeline[Symbol.dispose]();
  expect(JSON.stringify(timeline)).toBe(stopped);
});

test("saves the same trace as JSON, with users' text intact", async () => {
  const rt = testRuntime();
  const timeline = recordTimeline(rt);
  const name = '"]},\n\u2028\\';
  await Promise.all(Array.from({ length: 900 }, () => rt.root.run(() => {}, { name, labels: { [name]: name } })));
  await rt.outOfMemory();
  await rt.close();
  const path = join(temporaryDirectory(), 'trace.json');
  await timeline.save(path);
  const saved = JSON.parse(readFileSync(path, 'utf8'));
  expect(saved).toEqual(timeline.toJSON());
  expect(saved.traceEvents.find((event) => event.ph === 'X')).toMatchObject({
    name,
    args: { labels: { [name]: name } },
  });
});

test('names the cause of a bad option or path', async () => {
  const rt = testRuntime();
  expect(() => recordTimeline(rt, { maxEntries: 0 })).toThrow(/maxEntries must be a whole number from 1/);
  expect(() => recordTimeline(rt, { interval: 5 })).toThrow(/unknown option 'interval'/);
  expect(() => recordTimeline()).toThrow(/must be a runtime/);
  expect(await failureOf(recordTimeline(rt).save(join(temporaryDirectory(), 'no/such')))).toMatchObject({
    code: 'ENOENT',
  });
  expect(await failureOf(recordTimeline(rt).save())).toMatchObject({ code: 'EINVAL' });
});
