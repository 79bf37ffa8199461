import { SchedOps } from 'structops';
import { describe, expect, test } from 'vitest';
import { collect, testRuntime, thrownBy } from '../support/runtime.js';
import { CALLBACKS, hold, lifo, oneQueue, range, settle, spiedOn, startOrder, virtualRuntime } from './support.js';

const TASK_CALLBACKS = CALLBACKS.filter((name) => !/Group|group|^(init|exit|dispatch)$/.test(name));

describe('the order of callbacks', () => {
  function logged() {
    const context = virtualRuntime({ slots: 1 });
    const log = [];
    const show = (value) => (typeof value === 'object' ? Object.keys(value).filter((flag) => value[flag]) : value);
    const see = (name, task, ...rest) => task.name === 'seen' && log.push([name, ...rest.map(show)].join(' '));
    context.rt.attach(SchedOps, spiedOn(oneQueue(), see, TASK_CALLBACKS));
    return { ...context, take: () => log.splice(0).join(', ') };
  }

  test('for a task that runs, yields, blocks and ends', async () => {
    const { rt, sleep, advance, take } = logged();
    async function job(ctx) {
      await sleep(45);
      await ctx.yield();
      await sleep(5);
      await ctx.block(sleep(10));
    }
    rt.root.run(job, { name: 'seen' });
    const start = 'selectSlot 0, runnable, enqueue wakeup, dequeue dispatch, running 0';
    expect(take()).toBe(`initTask, ${start}`);
    await advance(46);
    expect(take()).toBe('tick 0, tick 0, stopping true 45, enqueue yielded, dequeue dispatch, running 0');
    await advance(5);
    expect(take()).toBe('stopping false 5, quiescent');
    await advance(10);
    expect(take()).toBe(`${start}, stopping false 0, quiescent, exitTask`);
  });

  test('for a change of priority while a task waits, and while it runs', async () => {
    const { rt, work, advance, take } = logged();
    rt.root.run(work(5));
    const task = rt.root.run(work(10), { name: 'seen' });
    take();
    task.update({ priority: 1 });
    expect(take()).toBe('dequeue change, quiescent, runnable, enqueue requeued');
    await advance(8);
    take();
    task.update({ priority: 2 });
    expect(take()).toBe('stopping true 3, quiescent, runnable, running 0');
    await advance(10);
    expect(take()).toBe('stopping false 7, quiescent, exitTask');
  });

  test('for tasks and groups from before the attach and after it, which each get one init and one exit', async () => {
    const rt = testRuntime({ slots: 1 });
    hold(rt.group('a/b'), { name: 'old' });
    const log = [];
    const names = ['init', 'initGroup', 'initTask', 'exitTask', 'exitGroup', 'exit'];
    const see = (name, subject) =>
      log.push(`${name} ${subject?.path ?? subject?.name ?? subject?.reason ?? ''}`.trim());
    const link = rt.attach(SchedOps, spiedOn({}, see, names));
    expect(log.splice(0)).toEqual(['init', 'initGroup /', 'initGroup /a', 'initGroup /a/b', 'initTask old']);
    hold(rt.group('c'), { name: 'new' }).task.cancel();
    await rt.group('c').remove();
    expect(log.splice(0)).toEqual(['initGroup /c', 'initTask new', 'exitTask new', 'exitGroup /c']);
    await link.detach();
    expect(log).toEqual(['exitTask old', 'exitGroup /a/b', 'exitGroup /a', 'exitGroup /', 'exit detached']);
  });
});

describe('attaching', () => {
  test.each([
    ['no callbacks', {}],
    ['every callback', spiedOn(oneQueue(), () => {})],
  ])('a scheduler with %s runs tasks in order of arrival', async (_name, ops) => {
    const rt = testRuntime({ slots: 1 });
    const link = rt.attach(SchedOps, ops);
    const { order, add } = startOrder();
    await Promise.all(range(5).map((n) => add(rt.root, n, { priority: n })));
    await link.detach();
    expect([order, await link.closed]).toEqual([range(5), { reason: 'detached' }]);
  });

  test('a second scheduler is EBUSY, and a timeout above 30 s is E2BIG', () => {
    const rt = testRuntime();
    expect(thrownBy(() => rt.attach(SchedOps, { timeoutMs: 30_001 })).code).toBe('E2BIG');
    rt.attach(SchedOps, { timeoutMs: 30_000 });
    expect(thrownBy(() => rt.attach(SchedOps, {})).code).toBe('EBUSY');
  });

  test('two callers that attach and detach 1024 times each, under load, lose no task', async () => {
    const rt = testRuntime({ slots: 2 });
    const { order, add } = startOrder();
    const outcomes = new Set();
    async function reload(caller) {
      for (const n of range(1024)) {
        if (n % 32 === 0) add(rt.root, `${caller} ${n}`);
        try {
          const link = rt.attach(SchedOps, n % 2 ? lifo() : oneQueue());
          await undefined;
          await link.detach();
          outcomes.add((await link.closed).reason);
        } catch (error) {
          outcomes.add(await error.code);
        }
      }
    }
    await Promise.all([reload('a'), reload('b')]);
    await rt.drain();
    expect(outcomes).toEqual(new Set(['detached', 'EBUSY']));
    expect([order.length, new Set(order).size, rt.links()]).toEqual([64, 64, []]);
  });
});

describe('link.update', () => {
  test('hands queued, running and blocked tasks to the new scheduler, which then decides', async () => {
    const { rt, sleep, work, advance } = virtualRuntime({ slots: 1 });
    const log = [];
    const names = ['runnable', 'running', 'stopping', 'quiescent', 'exit'];
    const spied = (who, ops) => spiedOn(ops, (name, of) => log.push(`${who} ${name} ${of.name ?? of.reason}`), names);
    const link = rt.attach(SchedOps, spied('old', oneQueue()));
    const { order, add } = startOrder();
    const blocked = rt.root.run((ctx) => ctx.block(sleep(50)), { name: 'blocked' });
    rt.root.run(work(10), { name: 'busy' });
    for (const name of 'ab') add(rt.root, name);
    await advance(1);
    log.length = 0;
    await link.update(spied('new', lifo()));
    expect(log).toEqual([
      ...['old stopping busy', 'old quiescent busy', 'old quiescent a', 'old quiescent b', 'old exit replaced'],
      ...['new runnable busy', 'new running busy', 'new runnable a', 'new runnable b'],
    ]);
    await advance(60);
    expect([order, blocked.state]).toEqual([['b', 'a'], 'done']);
  });

  test('with a bad object leaves the old scheduler in charge', async () => {
    const rt = testRuntime({ slots: 1 });
    const link = rt.attach(SchedOps, lifo());
    await expect(link.update({ enqueue: 1 })).rejects.toMatchObject({ code: 'EINVAL' });
    const { order, add } = startOrder();
    await Promise.all(range(3).map((n) => add(rt.root, n)));
    expect(order).toEqual([0, 2, 1]);
  });

  test("from the scheduler's own callback takes effect when that has returned", async () => {
    const rt = testRuntime({ slots: 1 });
    const updates = [];
    const link = rt.attach(SchedOps, oneQueue({ running: () => void updates.push(link.update(lifo())) }));
    const events = collect(rt.dequeue$);
    const { order, add } = startOrder();
    await Promise.all([...range(3).map((n) => add(rt.root, n)), ...updates]);
    expect([order, events.map(({ scheduler }) => scheduler)]).toEqual([
      [0, 2, 1],
      ['one-queue', 'lifo', 'lifo'],
    ]);
  });
});

describe('choosing a slot', () => {
  /** Runs three tasks on two slots, and gives the names that were enqueued and the slot that each ran on. */
  async function placed(ops) {
    const rt = testRuntime({ slots: 2 });
    const [enqueued, slots] = [[], {}];
    const enqueue = (kf, task) => void [enqueued.push(task.name), (ops.enqueue ?? toGlobal)(kf, task)];
    rt.attach(SchedOps, {
      ...ops,
      enqueue,
      running: (_kf, task, slot) => void Object.assign(slots, { [task.name]: slot }),
    });
    const [a] = [...'abc'].map((name) => hold(rt.root, { name }));
    a.release();
    await settle();
    expect(rt.links()).toHaveLength(1);
    return { enqueued: enqueued.join(''), slots };
  }
  const toGlobal = (kf, task) => kf.dsqInsert(task, 'global');
  const slots = { a: 0, b: 1, c: 0 };

  test('without selectSlot, a task that finds a slot idle skips enqueue', async () => {
    expect(await placed({})).toEqual({ enqueued: 'c', slots });
  });

  test('a selectSlot that picks without inserting is followed by enqueue', async () => {
    expect(await placed({ selectSlot: (kf, _task, prev) => kf.pickIdleSlot(prev) })).toEqual({
      enqueued: 'abc',
      slots,
    });
  });

  test("an insert from selectSlot skips enqueue, and 'local' is the slot that it returns", async () => {
    function selectSlot(kf, task) {
      const idle = kf.pickIdleSlot(1);
      kf.dsqInsert(task, idle === undefined ? 'global' : 'local');
      return idle;
    }
    expect(await placed({ selectSlot })).toEqual({ enqueued: '', slots: { a: 1, b: 0, c: 1 } });
  });

  test('enqueue can pick an idle slot too', async () => {
    function enqueue(kf, task) {
      const idle = kf.pickIdleSlot();
      kf.dsqInsert(task, idle === undefined ? 'global' : { localOn: idle });
    }
    expect(await placed({ selectSlot: () => undefined, enqueue })).toEqual({ enqueued: 'abc', slots });
  });

  test('a slot is given out once, and only while it is idle', () => {
    const rt = testRuntime({ slots: 3 });
    hold(rt.root);
    const picks = [];
    rt.attach(SchedOps, { init: (kf) => void picks.push(kf.slotCount(), ...range(3).map(() => kf.pickIdleSlot(0))) });
    expect(picks).toEqual([3, 1, 2, undefined]);
  });

  test('dispatch can send each task to any slot', async () => {
    const rt = testRuntime({ slots: 4 });
    const slotOf = (task) => (task.id * task.id + (task.id >> 2)) % 4;
    const dispatch = (kf) => kf.dsqPeek(0) && kf.dsqMove(kf.dsqPeek(0), { localOn: slotOf(kf.dsqPeek(0)) });
    const link = rt.attach(SchedOps, oneQueue({ dispatch }));
    const events = collect(rt.task$);
    const tasks = range(200).map(() => rt.root.run(async () => {}));
    await Promise.all(tasks);
    await link.detach();
    const ranOn = new Map(events.filter(({ state }) => state === 'running').map(({ task, slot }) => [task.id, slot]));
    expect([tasks.map(({ id }) => ranOn.get(id)), await link.closed]).toEqual([
      tasks.map(slotOf),
      { reason: 'detached' },
    ]);
  });

  test('a slot takes from its own queue, then the global one, and only then calls dispatch', async () => {
    const rt = testRuntime({ slots: 1 });
    hold(rt.root).release();
    rt.attach(SchedOps, oneQueue({ enqueue: (kf, task) => kf.dsqInsert(task, task.name === 'user' ? 0 : task.name) }));
    const { order, add } = startOrder();
    await Promise.all(['user', 'global', 'local'].map((name) => add(rt.root, name)));
    expect(order).toEqual(['local', 'global', 'user']);
  });
});
