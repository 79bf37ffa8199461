import { SchedOps } from 'structops';
import { describe, expect, test } from 'vitest';
import { collect, testRuntime } from '../support/runtime.js';
import { hold, lifo, oneQueue, range, SHIPPED, spiedOn, startOrder, virtualRuntime } from './support.js';

/** Inserts from one callback. A task that is enqueued again skips `selectSlot`, and goes to the same place. */
const inserting = (dsq, from) => (enter) => {
  function insert(kf, task) {
    kf.dsqInsert(task, dsq);
    if (dsq === 0) enter(task);
  }
  return oneQueue({ enqueue: insert, [from]: insert });
};

function keeping(enter) {
  const ops = lifo({ selectSlot: () => undefined });
  return { ...ops, enqueue: (kf, task) => void [ops.enqueue(kf, task), enter(task)] };
}

test.each([
  ['the local queue from selectSlot', inserting('local', 'selectSlot'), false],
  ['the local queue from enqueue', inserting('local', 'enqueue'), false],
  ['the global queue from selectSlot', inserting('global', 'selectSlot'), false],
  ['the global queue from enqueue', inserting('global', 'enqueue'), false],
  ['a user queue from selectSlot', inserting(0, 'selectSlot'), true],
  ['a user queue from enqueue', inserting(0, 'enqueue'), true],
  ["the scheduler's own queue", keeping, true],
])('tasks put in %s, amid updates and cancels, get the dequeues that are due', async (_name, make, takesCustody) => {
  const { rt, sleep, advance } = virtualRuntime({ slots: 3 });
  const logs = new Map();
  const note = (task, what) => logs.set(task.id, `${logs.get(task.id) ?? ''}${what} `);
  const called = [];
  const see = (name, task, reason) => {
    note(task, name === 'running' ? 'run' : reason);
    if (name === 'dequeue') called.push([task.id, reason]);
  };
  rt.attach(
    SchedOps,
    spiedOn(
      make((task) => note(task, 'enter')),
      see,
      ['dequeue', 'running'],
    ),
  );
  const events = collect(rt.dequeue$);
  async function job(ctx) {
    await sleep(2);
    await ctx.yield();
    await ctx.block(sleep(1));
  }
  const tasks = range(60).map(() => rt.root.run(job));
  for (const step of range(40)) {
    tasks[(step * 7) % 60].update({ priority: step });
    if (step % 3 === 0) tasks[(step * 11) % 60].cancel();
    await advance(1);
  }
  await advance(100);

  expect(new Set(tasks.map((task) => task.state))).toEqual(new Set(['done', 'failed']));
  expect(events.map(({ task, reason }) => [task.id, reason])).toEqual(called);
  expect(new Set(events.map(({ reason }) => reason))).toEqual(
    new Set(takesCustody ? ['dispatch', 'change', 'cancel'] : []),
  );
  // A change of priority tells the scheduler again that a running task is running.
  const life = takesCustody
    ? /^((enter change )*enter dispatch (run )+)*((enter change )*enter cancel )?$/
    : /^(run )+$/;
  expect(logs.size).toBeGreaterThan(40);
  for (const log of logs.values()) expect(log).toMatch(life);
});

describe.each(Object.entries(SHIPPED))('under %s', (name, use) => {
  test('every task is reported, even one that finds a slot idle', async () => {
    const { rt, work, advance } = virtualRuntime({ slots: 1 });
    use(rt);
    const scheduler = rt.links()[0]?.name ?? name;
    const events = collect(rt.dequeue$);
    const [a, b, c] = [...'abc'].map((name) => rt.group('g').run(work(10), { name }));
    await advance(3);
    b.update({ priority: 1 });
    b.update({ oomScoreAdj: 1 });
    c.cancel();
    await advance(20);
    const event = ({ id, name }, reason, waitedMs) => ({
      task: { id, name, group: '/g' },
      reason,
      scheduler,
      waitedMs,
    });
    expect(events).toEqual([
      event(a, 'dispatch', 0),
      event(b, 'change', 3),
      event(c, 'cancel', 3),
      event(b, 'dispatch', 10),
    ]);
  });
});

test('a move between user queues keeps custody, and the move to another slot ends it before the task runs', async () => {
  const rt = testRuntime({ slots: 2 });
  const log = [];
  const ops = oneQueue({
    init: (kf) => void [kf.createDsq(0), kf.createDsq(1)],
    dispatch(kf, slot) {
      const [fresh, moved] = [kf.dsqPeek(0), kf.dsqPeek(1)];
      if (fresh) log.push(`moved: ${kf.dsqMove(fresh, 1)}`);
      else if (moved) log.push(`sent from ${slot}: ${kf.dsqMove(moved, { localOn: 1 })}, ${kf.dsqMove(moved, 1)}`);
    },
  });
  rt.attach(
    SchedOps,
    spiedOn(ops, (name, _task, detail) => log.push(`${name} ${detail}`), ['dequeue', 'running']),
  );
  await rt.root.run(() => {});
  expect(log).toEqual(['moved: true', 'sent from 0: true, false', 'dequeue dispatch', 'running 1']);
});

test('dequeue can look at the queue that the task has just left', async () => {
  const rt = testRuntime({ slots: 1 });
  const seen = [];
  const dequeue = (kf, task) =>
    seen.push([task.name, kf.dsqLength(0), kf.dsqPeek(0)?.name, [...kf.iterate('task')].length]);
  rt.attach(SchedOps, oneQueue({ dequeue }));
  const { add } = startOrder();
  await Promise.all([...'abc'].map((name) => add(rt.root, name)));
  expect(seen).toEqual([
    ['a', 0, undefined, 1],
    ['b', 1, 'c', 2],
    ['c', 0, undefined, 1],
  ]);
});

test('a scheduler that leaves gets a dequeue for each task in its custody, and the default takes them', async () => {
  const rt = testRuntime({ slots: 1 });
  const first = hold(rt.root);
  const link = rt.attach(SchedOps, lifo());
  const { add } = startOrder();
  for (const name of 'ab') add(rt.root, name);
  const events = collect(rt.dequeue$);
  await link.detach();
  first.release();
  await rt.drain();
  expect(events.map(({ task, reason, scheduler }) => `${task.name} ${reason} ${scheduler}`)).toEqual([
    ...['a change lifo', 'b change lifo', 'a dispatch default', 'b dispatch default'],
  ]);
});

test('a scheduler may leave cancelled tasks in its own queue, however many: inserting them does nothing', async () => {
  const { rt } = virtualRuntime({ slots: 1 });
  const first = hold(rt.root);
  rt.attach(SchedOps, lifo({ dequeue() {} }));
  const { order, add } = startOrder();
  add(rt.root, 'wanted');
  for (const n of range(1000)) add(rt.root, n).cancel();
  first.release();
  await rt.drain();
  expect(order).toEqual(['wanted']);
});

test('a listener that cancels a task as it is dispatched sees no second dequeue', async () => {
  const rt = testRuntime({ slots: 1 });
  const first = hold(rt.root);
  const { order, add } = startOrder();
  const [doomed] = ['doomed', 'next'].map((name) => add(rt.root, name));
  const events = collect(rt.dequeue$);
  rt.on('dequeue', () => doomed.cancel());
  first.release();
  await rt.drain();
  expect([order, events.map(({ task }) => task.name)]).toEqual([['next'], ['doomed', 'next']]);
});
