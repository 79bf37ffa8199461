import { OomOps } from 'structops';
import { expect, test } from 'vitest';
import { charged, handler, outcomesOf } from '../support/charged.js';
import { leak } from '../support/hog.mjs';
import { collect, failureOf, MiB, testRuntime, thrownBy } from '../support/runtime.js';
import { captureWarnings } from '../support/warnings.js';

const never = () => new Promise(() => {});

async function arena() {
  const rt = testRuntime({ slots: 4, oomTimeoutMs: 300 });
  const group = rt.group('a', { memory: { max: '48m' } });
  const outsider = await charged(rt.group('b'), '1m');
  return { rt, group, outsider: outsider.task };
}

test.each([
  ['throws', 'error', () => undefined.crash],
  ['rejects', 'error', () => Promise.reject(new Error('no'))],
  ['hangs', 'timeout', never],
  ['claims to have handled it', 'false-claim', () => 'handled'],
  ['backs off with nobody dying', 'false-claim', () => 'backoff'],
  ['returns nonsense', 'error', () => true],
  ['kills outside its subtree', 'error', (kf, { outsider }) => kf.killTask(outsider.ref)],
  ['kills the root group', 'error', (kf, { rt }) => kf.killGroup(rt.root.ref)],
  ['detaches itself', 'pass', (_, { link }) => void link.detach() ?? 'pass'],
  ['awaits its own detach', 'timeout', (_, { link }) => link.detach()],
  ['waits for an OOM of its own', 'timeout', (_, { rt }) => rt.outOfMemory({ wait: true, stillNeeded: () => false })],
])('a real leak is still killed when its handler %s', async (_, outcome, misbehave) => {
  const scene = await arena();
  const { rt, group, outsider } = scene;
  const link = rt.attach(
    OomOps,
    handler('faulty', (kf) => misbehave(kf, { ...scene, link })),
    { group },
  );
  const { code, event } = await failureOf(leak(group));
  expect(code).toBe('OOM_KILLED');
  expect([event.policy, ...outcomesOf(event)]).toEqual(['default', `faulty: ${outcome}`]);
  expect(outsider.state).toBe('running');
});

test('a handler that overran stays attached, but its kf is dead', async () => {
  const { rt, group } = await arena();
  let late: () => unknown;
  const hang = (kf, oc) => {
    late = () => kf.killTask(oc.tasks[0]);
    return never();
  };
  rt.attach(OomOps, handler('slow', hang));
  await failureOf(leak(group));
  expect(thrownBy(late).code).toBe('ESTALE');
  expect(rt.links()).toHaveLength(1);
});

test('a handler that blocks the event loop is overtaken by the sentinel', async () => {
  const { rt, group } = await arena();
  const events = collect(rt.oom$);
  const spin = (_, oc) => {
    while (oc.group.memory.current > 0);
    return 'pass';
  };
  rt.attach(OomOps, handler('spinning', spin));
  expect((await failureOf(leak(group))).code).toBe('OOM_KILLED');
  expect(events.flatMap((event) => event.victims)).toHaveLength(1);
  expect(group.stats().events.oomKill).toBe(1);
});

test('a handler that raises the limit by a byte each time is passed over in the end', async () => {
  const { rt, group } = await arena();
  const creep = (kf, oc) => kf.raiseLimit(oc.group, oc.limit + 1) ?? 'handled';
  rt.attach(OomOps, handler('creeping', creep));
  const { event } = await failureOf(leak(group));
  expect(event.policy).toBe('default');
  expect(event.limit).toBeLessThan(49 * MiB);
});

test('listeners that throw stop neither the kill nor each other', async () => {
  const { rt, group } = await arena();
  const warnings = captureWarnings();
  rt.on('oom', () => undefined.crash);
  rt.oom$.subscribe(() => undefined.crash);
  const events = collect(rt.oom$);
  const { event } = await failureOf(leak(group));
  expect(events).toEqual([event]);
  expect(warnings).toHaveLength(2);
});
