import { createRuntime, OomOps } from 'structops';
import { expect, test } from 'vitest';
import { charged, handler } from '../support/charged.js';
import { holding } from '../support/hog.mjs';
import { collect, failureOf, MiB, testRuntime, thrownBy } from '../support/runtime.js';

test('a path makes its parents, and names one group however it is written', () => {
  const rt = testRuntime();
  const group = rt.group('tenants/acme', { weight: 200, labels: { tier: 'paid' }, memory: { max: '1g' } });
  expect(rt.group('/tenants/acme', { memory: { high: '512m' } })).toBe(group);
  expect([rt.group('/'), group.path, group.ref.parent.path]).toEqual([rt.root, '/tenants/acme', '/tenants']);
  expect(group.ref).toMatchObject({
    weight: 200,
    labels: { tier: 'paid' },
    memory: { max: 1024 * MiB, high: 512 * MiB },
  });
});

test.each([
  ['', 'empty name'],
  ['a//b', 'empty name'],
  ['a/../b', "'..'"],
  ['a\0', 'NUL'],
  ['x'.repeat(256), '255 characters'],
  [`${'a/'.repeat(32)}a`, '32 groups deep'],
  [7, 'the path'],
])('the path %j is refused, and makes nothing', (path, cause) => {
  const rt = testRuntime();
  expect(thrownBy(() => rt.group(path))).toMatchObject({ code: 'EINVAL', message: expect.stringContaining(cause) });
  expect(rt.root.ref.children).toEqual([]);
});

test('a bad option changes nothing', () => {
  const rt = testRuntime();
  const group = rt.group('a');
  expect(thrownBy(() => group.update({ memory: { max: '1g' }, weight: 0 })).message).toContain('weight');
  expect(thrownBy(() => rt.group('b', { memory: '1g' })).message).toContain('memory');
  expect(thrownBy(() => createRuntime({ slot: 2 })).message).toContain('slots');
  expect([group.ref.memory.max, rt.root.ref.children.length]).toEqual([Infinity, 1]);
});

test('stats cover the subtree, and are fresh', async () => {
  const rt = testRuntime({ slots: 2 });
  await charged(rt.group('a/x'), '10m');
  await holding(rt.group('a/y'), 50);
  rt.group('a').run(() => {});
  const { running, queued, memory } = rt.group('a').stats();
  expect([running, queued]).toEqual([2, 1]);
  await expect.poll(() => rt.group('a').stats().memory.current / MiB, { timeout: 10_000 }).toBeCloseTo(60, -1);
  expect(memory.peak).toBeGreaterThanOrEqual(memory.current);
});

test('a group is removed only when empty, and takes its links with it', async () => {
  const rt = testRuntime();
  const [parent, group] = [rt.group('a'), rt.group('a/b')];
  const offline = [];
  const ops = { ...handler('h', () => 'pass'), handleGroupOffline: (_, { path }) => void offline.push(path) };
  const link = rt.attach(OomOps, ops, { group });
  const { task } = await holding(group, 0);
  for (const busy of [rt.root, parent, group]) expect((await failureOf(busy.remove())).code).toBe('EBUSY');
  task.cancel();
  await failureOf(task);
  await group.remove();
  expect([offline, (await link.closed).reason]).toEqual([['/a/b'], 'group-removed']);
  expect((await failureOf(group.spawn('true'))).code).toBe('ENOENT');
  expect((await rt.group('a/b').spawn('true')).exitCode).toBe(0);
});

test('close cancels every task, completes the streams and refuses new work', async () => {
  const rt = testRuntime({ slots: 1 });
  const events = collect(rt.task$);
  const completed = new Promise((complete) => rt.oom$.subscribe({ complete }));
  const tasks = [(await holding(rt.root, 0)).task, rt.root.spawn('true')];
  await Promise.all([rt.close(), rt.close(), completed]);
  expect((await Promise.all(tasks.map(failureOf))).map((error) => error.code)).toEqual(['CANCELLED', 'CANCELLED']);
  expect(events.filter((event) => event.task.id === tasks[1].id).map((event) => event.state)).toEqual([
    'queued',
    'failed',
  ]);
  expect((await failureOf(rt.root.spawn('true'))).code).toBe('ESHUTDOWN');
});
