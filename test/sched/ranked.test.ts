import { SchedOps } from 'structops';
import { earliestDeadlineFirst, fifo, strictPriority } from 'structops/policies';
import { expect, test } from 'vitest';
import { thrownBy } from '../support/runtime.js';
import { hold, range, startOrder, virtualRuntime } from './support.js';

/** The order in which tasks with these options run, if they wait at once in three groups. */
async function orderUnder(ops, options) {
  const { rt } = virtualRuntime({ slots: 1 });
  rt.attach(SchedOps, ops);
  const groups = [rt.group('a/b', { weight: 1 }), rt.group('c', { weight: 10_000 }), rt.root];
  const { order, add } = startOrder();
  hold(rt.root).release();
  await Promise.all(options.map((each, n) => add(groups[n % 3], n, each)));
  return order;
}

const priorities = [0, 5, 1, 5, 9, 1, -1].map((priority) => ({ priority }));

test('fifo ignores groups, weights and priorities', async () => {
  expect(await orderUnder(fifo(), priorities)).toEqual(range(7));
});

test('strictPriority goes by priority across groups, and by arrival on ties', async () => {
  expect(await orderUnder(strictPriority(), priorities)).toEqual([4, 1, 3, 2, 5, 0, 6]);
});

test('earliestDeadlineFirst goes by deadline, and runs tasks without one last', async () => {
  const deadlines = [undefined, 500, 100, undefined, 500, Date.now()].map((deadline) => ({ deadline }));
  expect(await orderUnder(earliestDeadlineFirst(), deadlines)).toEqual([2, 1, 4, 5, 0, 3]);
});

test('under endless tasks of priority 10, one of priority 0 starts after 10 × agingMs', async () => {
  const { rt, clock, sleep, advance } = virtualRuntime({ slots: 1 });
  rt.attach(SchedOps, strictPriority({ agingMs: 50 }));
  function urgent() {
    rt.root.run(urgent, { priority: 10 });
    return sleep(10);
  }
  rt.root.run(urgent, { priority: 10 });
  const background = rt.root.run(() => clock.now());
  await advance(600);
  expect(await background).toBeGreaterThanOrEqual(500);
  expect(await background).toBeLessThanOrEqual(520);
  expect(thrownBy(() => strictPriority({ agingMs: 0 })).code).toBe('EINVAL');
});

test("a capped group's urgent task does not lend its rank to a sibling", async () => {
  const { rt } = virtualRuntime({ slots: 1 });
  rt.attach(SchedOps, strictPriority());
  const { order, add } = startOrder();
  hold(rt.root).release();
  add(rt.group('p/capped', { maxRunning: 0 }), 'held', { priority: 9 });
  await Promise.all([add(rt.group('p/free'), 'low', { priority: 1 }), add(rt.group('q'), 'high', { priority: 5 })]);
  expect(order).toEqual(['high', 'low']);
});

test('fifo keeps the place of a task whose priority changes, and of those that a swap hands over', async () => {
  const { rt, advance } = virtualRuntime({ slots: 1 });
  const { order, add } = startOrder();
  const first = hold(rt.root);
  const tasks = [];
  for (const n of range(4)) {
    tasks.push(add(rt.root, n, { priority: n }));
    await advance(1);
  }
  rt.attach(SchedOps, fifo());
  tasks[0].update({ priority: -1 });
  first.release();
  await rt.drain();
  expect(order).toEqual(range(4));
});
