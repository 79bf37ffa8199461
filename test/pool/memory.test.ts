import { AsyncLocalStorage } from 'node:async_hooks';
import { OomKilledError, OomOps } from 'structops';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createRuntimeIn } from '../../src/runtime.js';
import { stateOf, until } from '../support/processes.js';
import { collect, failureOf, MiB, thrownBy } from '../support/runtime.js';
import { ISOLATIONS, JOBS, range, testPool } from './support.js';

describe.each(ISOLATIONS)('a pool of %s workers', (isolation) => {
  test('kills a job that keeps 400 MiB of Buffers under a limit of 128, and runs the next', async () => {
    const { rt, pool, call } = testPool(isolation, { maxWorkers: 1 });
    const group = rt.group('images', { memory: { max: '128MiB' } });
    const [hog, next] = [call(isolation === 'process' ? 'keep' : 'hog', 400, { group }), pool.run('fine', { group })];
    const error = await failureOf(hog);
    expect(error).toBeInstanceOf(OomKilledError);
    expect(error).toMatchObject({ code: 'OOM_KILLED', event: { group: '/images', victims: [{ id: hog.id }] } });
    expect(await next).toBe('fine');
    expect(group.stats().events.oomKill).toBe(1);
  });

  test('enforces a limit that is set while the job is running', async () => {
    const { rt, hold } = testPool(isolation);
    const group = rt.group('late');
    const { task, begun } = hold({ mib: 60 }, { group });
    await begun();
    group.update({ memory: { max: '40MiB' } });
    expect(await failureOf(task)).toMatchObject({ code: 'OOM_KILLED' });
  });

  test('retries a job after an OOM kill, in the context of its caller', async () => {
    const { rt, call, path } = testPool(isolation);
    const group = rt.group('limited', { memory: { max: '64MiB' } });
    const storage = new AsyncLocalStorage();
    const run = async () => [await call('hogOnce', path('flag'), { group, retries: 1 }), storage.getStore()];
    expect(await storage.run('mine', run)).toEqual(['second attempt', 'mine']);
  });

  test("charges a worker's memory to the group of the job that it is running", async () => {
    const { rt, hold } = testPool(isolation, { maxWorkers: 1 });
    const [a, b] = ['a', 'b'].map((name) => rt.group(name, { memory: { max: '1GiB' } }));
    const first = hold({ mib: 40 }, { group: a });
    await until(() => first.task.ref.memory > 40 * MiB && a.stats().memory.current > 40 * MiB);
    first.release();
    await first.task;
    hold({}, { group: b });
    await until(() => b.stats().memory.current > 40 * MiB && a.stats().memory.current === 0);
  });

  test('gives up idle workers before it kills a job', async () => {
    const { rt, pool, hold } = testPool(isolation, {}, { slots: 5 });
    const group = rt.group('sandboxes', { memory: { max: '1GiB' } });
    const events = collect(rt.oom$);
    const [busy, ...others] = range(5).map(() => hold({ mib: 20 }, { group }));
    await until(() => [busy, ...others].every(({ task }) => task.ref.memory > 20 * MiB));
    for (const { release } of others) release();
    await Promise.all(others.map(({ task }) => task));
    expect(pool.stats().idle).toBe(4);
    group.update({ memory: { max: '80MiB' } });
    await until(() => pool.stats().idle < 4 && group.stats().memory.current <= 80 * MiB);
    busy.release();
    expect(await busy.task).toBe('held');
    expect(events).toEqual([]);
  });

  test('recycles an idle worker that holds most of the limit, so that the queue drains', async () => {
    const { rt, call, hold } = testPool(isolation, { maxWorkers: 1 });
    const group = rt.group('leaky', { memory: { max: '140MiB' } });
    const leaky = await call('worker', 0, { group });
    const { task, release } = hold({ mib: 108 }, { group });
    await until(() => task.ref.memory > 105 * MiB);
    const queued = range(5).map(() => call('worker', 0, { group }));
    release();
    expect(await Promise.all(queued)).not.toContain(leaky);
    expect(group.stats().events.oomKill).toBe(0);
  });
});

test('a thread that fills its heap fails with OOM_KILLED', async () => {
  const { pool, call } = testPool('thread', { maxHeap: '16MiB' });
  expect(await failureOf(call('fillHeap', 500))).toMatchObject({ code: 'OOM_KILLED', event: { policy: 'v8' } });
  expect(await pool.run(1)).toBe(1);
});

describe('a worker process', () => {
  test('that pushes 1e8 items on one array fails alone', async () => {
    const { rt, call, hold } = testPool('process');
    const bystander = hold();
    const group = rt.group('limited', { memory: { max: '128MiB' } });
    expect(await failureOf(call('growOneArray', 0, { group }))).toMatchObject({ code: 'OOM_KILLED' });
    bystander.release();
    expect(await bystander.task).toBe('held');
  });

  test("is charged for its job's child processes", async () => {
    const { rt, call } = testPool('process');
    const group = rt.group('limited', { memory: { max: '100MiB' } });
    expect(await failureOf(call('hogInChild', 200, { group }))).toMatchObject({ code: 'OOM_KILLED' });
  });

  test('is paused while a policy decides', async () => {
    const { rt, call } = testPool('process', {}, { oomTimeoutMs: 20_000 });
    const group = rt.group('limited', { memory: { max: '64MiB' } });
    rt.attach(OomOps, {
      async handleOutOfMemory(kf, { tasks: [task] }) {
        await until(() => stateOf(task.pid) === 'T');
        kf.killTask(task, `a paused ${task.kind} job`);
        return 'handled';
      },
    });
    expect((await failureOf(call('hog', 200, { group }))).event.victims[0].reason).toBe('a paused pool job');
  });
});

describe('where no process table can be read', () => {
  function blindRuntime() {
    const rt = createRuntimeIn({ platform: 'win32' }, { slots: 2 });
    onTestFinished(() => rt.close());
    return rt;
  }

  test.each(ISOLATIONS)('%s workers run, time out, die and are recycled', async (isolation) => {
    const pool = blindRuntime().pool({ module: JOBS, isolation, maxWorkerMemory: '48MiB', killGraceMs: 0 });
    expect(await Promise.all(range(100).map((n) => pool.run(n)))).toEqual(range(100));
    expect(await failureOf(pool.run(0, { export: 'hog', timeoutMs: 10 }))).toMatchObject({ code: 'TIMED_OUT' });
    expect(await failureOf(pool.run(3, { export: 'exit' }))).toMatchObject({ code: 'EXITED', exitCode: 3 });
    expect(await pool.run(60, { export: 'keep' })).not.toBe(await pool.run(0, { export: 'worker' }));
  });

  test('a limit is an error for processes, and is still enforced for threads', async () => {
    const rt = blindRuntime();
    const group = rt.group('limited', { memory: { max: '64MiB' } });
    const refusal = { code: 'EOPNOTSUPP', message: expect.stringMatching(/'\/limited' cannot be enforced/) };
    expect(thrownBy(() => rt.pool({ module: JOBS, group }))).toMatchObject(refusal);
    expect(thrownBy(() => rt.pool({ module: JOBS }).run(1, { group }))).toMatchObject(refusal);
    const threads = rt.pool({ module: JOBS, group, isolation: 'thread' });
    expect(await failureOf(threads.run(100, { export: 'hog' }))).toMatchObject({ code: 'OOM_KILLED' });
  });
});
