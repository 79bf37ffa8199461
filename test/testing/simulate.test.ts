import { setTimeout as sleep } from 'node:timers/promises';
import { defineTldKeys, OomKilledError } from 'structops';
import { earliestDeadlineFirst, fastestGrowing, fifo, leastProgressFirst, strictPriority } from 'structops/policies';
import { simulate } from 'structops/testing';
import { describe, expect, test } from 'vitest';
import { MiB } from '../support/runtime.js';

const victimsOf = ({ ooms }) => ooms.flatMap((event) => event.victims.map((victim) => victim.name));

describe('scheduling', () => {
  test('times are exact, however long', async () => {
    const { tasks, order, elapsedMs, faults } = await simulate({
      sched: fifo(),
      tasks: [
        { name: 'long', runMs: 1_800_000 },
        { name: 'short', atMs: 5, runMs: 0.5 },
      ],
    });
    expect(order).toEqual(['long', 'short']);
    expect(tasks.short).toEqual({
      state: 'done',
      startedAt: 1_800_000,
      endedAt: 1_800_000.5,
      ranMs: 0.5,
      attempts: 1,
      error: undefined,
    });
    expect([elapsedMs, faults]).toEqual([1_800_000.5, []]);
  });

  test('the scheduler decides the order, and deadlines count from 0', async () => {
    const tasks = [300, 200, 900, 100].map((deadline) => ({ name: `by ${deadline}`, deadline, runMs: 10 }));
    const { order } = await simulate({ sched: earliestDeadlineFirst(), tasks });
    expect(order).toEqual(['by 300', 'by 100', 'by 200', 'by 900']);
  });

  test('with no scheduler given, the default shares a slot by weight', async () => {
    const { tasks } = await simulate({
      groups: { light: { weight: 100 }, heavy: { weight: 300 } },
      tasks: ['light', 'heavy'].map((name) => ({ name, group: name, runMs: Infinity, preemptible: true })),
      untilMs: 10_000,
    });
    expect(tasks.light.ranMs + tasks.heavy.ranMs).toBe(10_000);
    expect(tasks.heavy.ranMs / tasks.light.ranMs).toBeCloseTo(3, 0);
    expect(tasks.heavy.endedAt).toBeUndefined();
  });

  test('a preempted task keeps the work that it has left', async () => {
    const { tasks, order } = await simulate({
      sched: strictPriority(),
      tasks: [
        { name: 'batch', runMs: 100, preemptible: true },
        { name: 'urgent', atMs: 30, runMs: 7, priority: 5 },
      ],
    });
    expect(order).toEqual(['batch', 'urgent', 'batch']);
    expect(tasks.batch).toMatchObject({ ranMs: 100, endedAt: 107 });
  });

  test('a task that blocks or yields gives up its slot', async () => {
    const { tasks, order } = await simulate({
      sched: fifo(),
      tasks: [
        { name: 'io', runMs: 5, blockMs: 100, steps: [{ runMs: 5 }] },
        { name: 'polite', runMs: 10, yield: true, steps: [{ runMs: 10 }] },
        { name: 'plain', runMs: 10 },
      ],
    });
    expect(order).toEqual(['io', 'polite', 'plain', 'polite', 'io']);
    expect(tasks.io).toMatchObject({ ranMs: 10, endedAt: 110 });
  });

  test('a stall takes its timeout on the virtual clock, and is among the faults', async () => {
    const sched = { timeoutMs: 20_000, selectSlot: () => undefined, enqueue() {} };
    const { tasks, faults } = await simulate({ sched, tasks: [{ name: 'lost' }] });
    expect(faults.map((fault) => fault.code)).toEqual(['TIMED_OUT']);
    expect(tasks.lost.state).toBe('done');
    expect(tasks.lost.startedAt).toBeGreaterThanOrEqual(20_000);
  });

  test('a scheduler that kicks its slot for ever does not stop time', async () => {
    const sched = { selectSlot: () => undefined, enqueue() {}, dispatch: (kf, slot) => kf.kickSlot(slot) };
    expect((await simulate({ sched, tasks: [{ name: 'a' }], untilMs: 50 })).elapsedMs).toBe(50);
  });

  test('timeouts, cancels and errors of a script end a task as they would a real one', async () => {
    const oops = new Error('oops');
    const { tasks } = await simulate({
      slots: 4,
      tasks: [
        { name: 'slow', runMs: Infinity, timeoutMs: 40 },
        { name: 'unwanted', runMs: 100, exitMs: 15 },
        { name: 'asleep', blockMs: Infinity },
        {
          name: 'faulty',
          call() {
            throw oops;
          },
        },
        { name: 'late', atMs: 1e9 },
      ],
      actions: [{ atMs: 20, run: (_, task) => ['unwanted', 'asleep'].map((name) => task(name).cancel()) }],
    });
    expect(tasks.slow).toMatchObject({ endedAt: 40, error: { code: 'TIMED_OUT' } });
    expect(tasks.unwanted).toMatchObject({ endedAt: 35, error: { code: 'CANCELLED' } });
    expect(tasks.asleep).toMatchObject({ endedAt: 20, error: { code: 'CANCELLED' } });
    expect(tasks.faulty.error).toBe(oops);
    expect(tasks).not.toHaveProperty('late');
  });
});

describe('memory', () => {
  const shared = { slots: 4, memory: { max: '1GiB' } };
  const pair = [
    { name: 'big', memory: '700MiB', runMs: 60_000 },
    { name: 'small', atMs: 10_000, memory: '400MiB', runMs: 1000 },
  ];

  test('the built-in killer takes the largest task', async () => {
    const { tasks, ooms } = await simulate({ ...shared, tasks: pair });
    expect(ooms).toMatchObject([{ policy: 'default', cause: 'limit', usage: 1100 * MiB, limit: 1024 * MiB }]);
    expect(tasks.big.error).toBeInstanceOf(OomKilledError);
    expect([tasks.big.endedAt, tasks.small.state]).toEqual([10_000, 'done']);
  });

  test('a policy sees growth', async () => {
    expect(victimsOf(await simulate({ ...shared, oom: fastestGrowing(), tasks: pair }))).toEqual(['small']);
  });

  test('a policy sees task-local data, marks and the kind', async () => {
    const keys = defineTldKeys({ progress: 'f64' });
    const tasks = pair.map((task, index) => ({
      ...task,
      kind: 'pool',
      call(ctx) {
        ctx.tld(keys).progress = index ? 0.1 : 0.9;
        ctx.mark('halfway');
      },
    }));
    const kinds = [];
    const actions = [{ run: (rt) => rt.on('task', ({ task }) => kinds.push(task.kind)) }];
    const simulation = await simulate({ ...shared, oom: leastProgressFirst(), tasks, actions });
    expect(victimsOf(simulation)).toEqual(['small']);
    expect(simulation.ooms[0].report).toContain('halfway');
    expect(new Set(kinds)).toEqual(new Set(['pool']));
  });

  test('a victim that is slow to die costs no bystander its life', async () => {
    const growing = { ...pair[1], steps: [{ memory: '500MiB', runMs: 10 }], runMs: 100 };
    const simulation = await simulate({ ...shared, tasks: [{ ...pair[0], exitMs: 800 }, growing] });
    expect(victimsOf(simulation)).toEqual(['big']);
    expect(simulation.tasks.big.endedAt).toBe(10_800);
  });

  test('a retry runs the script again', async () => {
    const { tasks } = await simulate({
      ...shared,
      tasks: [
        { ...pair[0], retries: 9 },
        { ...pair[1], runMs: 50 },
      ],
    });
    expect(tasks.big).toMatchObject({ state: 'done', attempts: 2, ranMs: 70_000, endedAt: 70_100 });
  });

  test('a handler may wait for something real, which takes no virtual time', async () => {
    const handleOutOfMemory = async (kf, oc) => sleep(20).then(() => kf.killTask(oc.tasks[1]) && 'handled');
    const simulation = await simulate({ ...shared, oomTimeoutMs: 20_000, oom: { handleOutOfMemory }, tasks: pair });
    expect(victimsOf(simulation)).toEqual(['small']);
    expect(simulation.ooms[0].durationMs).toBe(0);
  });

  test('a handler that hangs times out, and the built-in killer goes on', async () => {
    const oom = { handleOutOfMemory: () => new Promise(() => {}) };
    const { ooms } = await simulate({ ...shared, oomTimeoutMs: 30, oom, tasks: pair });
    expect(ooms).toMatchObject([{ policy: 'default', durationMs: 30, attempts: [{ outcome: 'timeout' }] }]);
  });
});

test('a scenario gives the same result every time', async () => {
  const tasks = Array.from({ length: 60 }, (_, index) => ({
    name: `task ${index}`,
    group: `g${index % 4}`,
    atMs: (index * 37) % 200,
    memory: ((index * 13) % 50) * MiB,
    runMs: (index * 29) % 90,
    preemptible: index % 5 === 0,
    retries: 1,
  }));
  const play = () => simulate({ slots: 4, memory: { max: 120 * MiB }, tasks });
  const first = await play();
  expect(first.ooms.length).toBeGreaterThan(0);
  expect(await play()).toEqual(first);
});

test('the runtime is closed afterwards, also when an action fails', async () => {
  const exits = [];
  const scenario = {
    sched: { exit: (_kf, info) => exits.push(info.reason) },
    tasks: [{ name: 'endless', runMs: Infinity, exitMs: 5000 }],
    actions: [{ atMs: 5, run: (_, task) => task('nobody') }],
  };
  await expect(simulate(scenario)).rejects.toMatchObject({ code: 'ENOENT' });
  expect(exits).toEqual(['runtime-closed']);
});

test.each([
  [undefined, /the options must be an object/],
  [{}, /tasks must be an array/],
  [{ tasks: [{ runMs: 1 }] }, /tasks\[0\].name must be a string/],
  [{ tasks: [{ name: 'a' }, { name: 'a' }] }, /two tasks are called 'a'/],
  [{ tasks: [{ name: 'a', steps: [{ runMS: 1 }] }] }, /tasks\[0\].steps\[0\]: unknown option 'runMS'. Did you mean/],
  [{ tasks: [{ name: 'a', memory: '1,5G' }] }, /comma/],
  [{ tasks: [{ name: 'a', atMs: -1 }] }, /atMs must be/],
  [{ tasks: [{ name: 'a', group: 'x//y' }] }, /empty name/],
  [{ tasks: [], actions: [{ atMs: 1 }] }, /actions\[0\].run must be a function/],
  [{ tasks: [], oom: {} }, /handleOutOfMemory/],
  [{ tasks: [], slots: 0 }, /slots must be/],
])('a bad scenario is refused: %j', async (scenario, message) => {
  await expect(simulate(scenario)).rejects.toMatchObject({ code: 'EINVAL', message: expect.stringMatching(message) });
});
