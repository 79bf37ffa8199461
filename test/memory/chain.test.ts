import { OomKilledError, OomOps } from 'structops';
import { expect, test } from 'vitest';
import { charged, handler, needing, outcomesOf, victimsOf } from '../support/charged.js';
import { collect, failureOf, MiB, testRuntime, thrownBy } from '../support/runtime.js';

/** /p/a has a limit of 100 MiB, and tasks that hold 50 and 30. */
async function nearlyFull(options?) {
  const rt = testRuntime({ slots: 8, ...options });
  const group = rt.group('p/a', { memory: { max: '100m' } });
  const big = (await charged(group, '50m', { name: 'big' })).task;
  const small = (await charged(group, '30m', { name: 'small', labels: { tier: 'free' } })).task;
  return { rt, group, big, small, events: collect(rt.oom$) };
}

const passing = (name) => handler(name, () => 'pass');

test('a handler sees the figures and the tasks, worst first, and its choice stands', async () => {
  const { rt, group, small, big, events } = await nearlyFull();
  let seen: object;
  const choose = (kf, oc) => {
    seen = { ...oc, group: oc.group.path, tasks: oc.tasks.map((task) => [task.name, task.memory / MiB]) };
    kf.killTask(small.ref, 'the free tier goes first');
    return 'handled';
  };
  rt.attach(OomOps, handler('tiers', choose), { group });
  await needing(group, '40m', { name: 'asker' });
  const figures = { group: '/p/a', cause: 'limit', usage: 120 * MiB, limit: 100 * MiB };
  expect(seen).toEqual({
    ...figures,
    tasks: [
      ['big', 50],
      ['small', 30],
      ['asker', 0],
    ],
  });
  const error = await failureOf(small);
  expect(error).toBeInstanceOf(OomKilledError);
  expect(events).toEqual([error.event]);
  expect(error.event).toMatchObject({
    ...figures,
    policy: 'tiers',
    victims: [{ id: small.id, name: 'small', group: '/p/a', memory: 30 * MiB, reason: 'the free tier goes first' }],
    attempts: [{ policy: 'tiers', group: '/p/a', outcome: 'handled' }],
  });
  expect(error.event.report).toMatch(/big +\/p\/a +50\.0 MiB.*Killed task \d+ \(small, 30\.0 MiB\): the free tier/s);
  expect(big.state).toBe('running');
});

test('handlers run from the group that ran out up to the root, and then the built-in killer', async () => {
  const { rt, group, events } = await nearlyFull();
  rt.attach(OomOps, passing('root'));
  rt.attach(OomOps, passing('second'), { group, multi: true });
  rt.attach(OomOps, passing('parent'), { group: rt.group('p') });
  rt.attach(OomOps, passing('child'), { group: rt.group('p/a/child') });
  rt.attach(OomOps, passing('third'), { group, multi: true });
  await needing(group, '40m');
  expect(events[0].attempts.map(({ policy }) => policy)).toEqual(['second', 'third', 'parent', 'root']);
  expect([events[0].policy, ...victimsOf(events)]).toEqual(['default', 'big']);
});

test('raising the limit settles an OOM without a kill', async () => {
  const { rt, group, events } = await nearlyFull();
  rt.attach(
    OomOps,
    handler('generous', (kf, oc) => kf.raiseLimit(oc.group, oc.usage) ?? 'handled'),
  );
  await needing(group, '40m');
  expect(events).toMatchObject([{ policy: 'generous', victims: [] }]);
  expect(group.ref.memory.max).toBe(120 * MiB);
});

test('kfuncs refuse what is out of bounds, and count a victim once', async () => {
  const { rt, group, big, small, events } = await nearlyFull();
  const results = [];
  small.update({ oomScoreAdj: -1000 });
  const probe = (kf, oc) => {
    results.push(thrownBy(() => kf.killTask(small.ref)).code, thrownBy(() => kf.raiseLimit(oc.group, '1m')).code);
    results.push(thrownBy(() => kf.raiseLimit(oc.group.parent, '1g')).code, thrownBy(() => kf.killTask({})).code);
    results.push(kf.killTask(big.ref), kf.killTask(big.ref), big.ref.isOomVictim);
    return 'handled';
  };
  rt.attach(OomOps, handler('probe', probe), { group });
  await needing(group, '40m');
  expect(results).toEqual(['EINVAL', 'EINVAL', 'EPERM', 'EINVAL', true, false, true]);
  expect([victimsOf(events), group.stats().events.oomKill]).toEqual([['big'], 1]);
});

test('a handler that kills enough and then throws costs no second victim', async () => {
  const { rt, group, small, events } = await nearlyFull();
  rt.attach(
    OomOps,
    handler('clumsy', (kf) => kf.killTask(small.ref) && undefined.crash),
  );
  await needing(group, '40m');
  expect([victimsOf(events), outcomesOf(events[0])]).toEqual([['small'], ['clumsy: error']]);
});

test('bystanders are spared while a victim is slow to free its memory', async () => {
  const rt = testRuntime({ slots: 8 });
  const group = rt.group('a', { memory: { max: '100m' } });
  const events = collect(rt.oom$);
  const bystander = await charged(group, '30m');
  const slow = await charged(group, '60m', { name: 'slow', stubborn: true });
  slow.signal.addEventListener('abort', () => setTimeout(slow.finish, 1000));
  await Promise.all([needing(group, '20m'), needing(group, '20m')]);
  expect([victimsOf(events), bystander.task.state]).toEqual([['slow'], 'running']);
});

test("'backoff' counts while a victim is dying", async () => {
  const { rt, group, events } = await nearlyFull();
  const { finish } = await charged(group, '10m', { name: 'stubborn', oomScoreAdj: 1000, stubborn: true });
  await rt.outOfMemory({ group });
  rt.attach(
    OomOps,
    handler('patient', () => 'backoff'),
  );
  expect(await rt.outOfMemory({ group })).toBe(true);
  finish();
  expect([victimsOf(events), outcomesOf(events[1])]).toEqual([['stubborn'], ['patient: backoff']]);
});

test('a declared OOM runs the chain, and builtin skips it', async () => {
  const { rt, group, small, big, events } = await nearlyFull();
  rt.attach(
    OomOps,
    handler('smallest', (kf, oc) => (kf.killTask(oc.tasks.at(-1)) ? 'handled' : 'pass')),
  );
  expect(await rt.outOfMemory({ group, builtin: true })).toBe(true);
  await failureOf(big);
  expect(await rt.outOfMemory({ reason: 'an operator asked' })).toBe(true);
  await failureOf(small);
  expect(await rt.outOfMemory()).toBe(false);
  expect(events.map(({ cause, policy }) => [cause, policy])).toEqual([
    ['declared', 'default'],
    ['declared', 'smallest'],
    ['declared', 'default'],
  ]);
  expect(events[1].report).toContain('an operator asked');
  expect(group.stats().events).toMatchObject({ oom: 0, oomKill: 2 });
});

test('behind a running OOM a declaration is EBUSY, or waits and is asked whether it is still needed', async () => {
  const { rt, events } = await nearlyFull();
  const first = rt.outOfMemory();
  const second = rt.outOfMemory({ wait: true, stillNeeded: () => events.length === 0 });
  await expect(rt.outOfMemory()).rejects.toMatchObject({ code: 'EBUSY' });
  expect(await Promise.all([first, second])).toEqual([true, false]);
  expect(victimsOf(events)).toEqual(['big']);
});

test('names stay text in a report', async () => {
  const rt = testRuntime();
  const { task } = await charged(rt.group('a\u001b[2J'), '1m', { name: 'x\nKilled task 99\u001b[31m' });
  await rt.outOfMemory({ reason: 'y\r\nz' });
  const { event, message } = await failureOf(task);
  expect(event.report).not.toMatch(/^Killed task 99|^z/m);
  expect([...(event.report + message)].filter((char) => char < ' ' && char !== '\n')).toEqual([]);
});
