import { once } from 'node:events';
import { defineTldKeys, OomOps, SchedOps } from 'structops';
import { leastProgressFirst, noPreemptInCritical, spareCritical, weightedFair } from 'structops/policies';
import { describe, expect, test } from 'vitest';
import { ISOLATIONS, testPool } from '../pool/support.js';
import { until } from '../support/processes.js';
import { collect, failureOf, fixture, MiB, testRuntime, thrownBy } from '../support/runtime.js';

const keys = defineTldKeys({ progress: 'f64', critical: 'bool' });

/** Starts a task for each entry, which holds `mib` and stores the rest, and gives the event of an OOM among them. */
async function oomAmong(policy, tasks) {
  const rt = testRuntime({ slots: 8 });
  const events = collect(rt.oom$);
  rt.attach(OomOps, policy);
  for (const [name, { mib, ...values }] of Object.entries(tasks)) {
    await new Promise((charged) => {
      const job = async (ctx) => {
        if (Object.keys(values).length > 0) Object.assign(ctx.tld(keys), values);
        charged(mib && (await ctx.charge(mib * MiB)));
        await once(ctx.signal, 'abort');
      };
      rt.root.run(job, { name });
    });
  }
  await rt.outOfMemory();
  return {
    victims: events[0].victims.map(({ name }) => name),
    policy: events[0].policy,
    reason: events[0].victims[0].reason,
  };
}

describe('leastProgressFirst', () => {
  test('kills the task with the least to lose, among those that hold memory', async () => {
    const tasks = { nearlyDone: { mib: 9, progress: 0.9 }, begun: { mib: 1, progress: 0.1 }, empty: { progress: 0 } };
    expect(await oomAmong(leastProgressFirst(), tasks)).toEqual({
      victims: ['begun'],
      policy: 'least-progress-first',
      reason: 'it has made the least progress, 10%',
    });
  });

  test('counts silence and NaN as no progress, takes the larger of equals, and passes if all are silent', async () => {
    const tasks = { some: { mib: 9, progress: 0.01 }, silent: { mib: 1 }, confused: { mib: 2, progress: NaN } };
    expect((await oomAmong(leastProgressFirst(), tasks)).victims).toEqual(['confused']);
    expect(await oomAmong(leastProgressFirst(), { a: { mib: 1 }, b: { mib: 2 } })).toMatchObject({
      victims: ['b'],
      policy: 'default',
    });
  });

  test.each(ISOLATIONS)('saves a large, nearly finished job on a %s when a limit is passed', async (isolation) => {
    const { rt, hold } = testPool(isolation);
    const group = rt.group('images', { memory: { max: '128MiB' } });
    rt.attach(OomOps, leastProgressFirst(), { group });
    const at = (progress) => ({ types: { progress: 'f64' }, values: { progress } });
    const large = hold({ set: at(0.9), mib: 80 }, { group });
    await large.begun();
    const small = hold({ set: at(0.1), mib: 60 }, { group });
    expect((await failureOf(small.task)).event.policy).toBe('least-progress-first');
    large.release();
    expect(await large.task).toBe('held');
  });
});

describe('spareCritical', () => {
  const tasks = {
    committing: { mib: 9, progress: 0, critical: true },
    large: { mib: 5, progress: 0.8 },
    small: { mib: 1, progress: 0.2 },
  };

  test('kills the worst task outside a critical section', async () => {
    expect(await oomAmong(spareCritical(), tasks)).toMatchObject({ victims: ['large'], policy: 'spare-critical' });
  });

  test('hides critical tasks from the policy that it wraps', async () => {
    const outcome = await oomAmong(spareCritical(leastProgressFirst()), tasks);
    expect(outcome).toMatchObject({ victims: ['small'], policy: 'spare-critical(least-progress-first)' });
  });

  test('leaves the choice to others when all tasks are critical, or none is', async () => {
    for (const critical of [true, false]) {
      const outcome = await oomAmong(spareCritical(), { a: { mib: 1, critical }, b: { mib: 2, critical } });
      expect(outcome).toMatchObject({ victims: ['b'], policy: 'default' });
    }
  });
});

describe('noPreemptInCritical', () => {
  /** A preemptible program has the only slot, and an urgent task wants it. `ticks` counts the program's slices. */
  async function contest(critical, options?) {
    const rt = testRuntime({ slots: 1 });
    const ticks = [];
    const scheduler = Object.assign(weightedFair(), { tick: (kf) => void ticks.push(kf.now()) });
    rt.attach(SchedOps, noPreemptInCritical(scheduler, options));
    const stored = JSON.stringify({ types: { critical: 'bool' }, values: { critical } });
    const program = rt.root.spawn(process.execPath, [fixture('pool/reporter.mjs'), stored, 'stay'], {
      preemptible: true,
    });
    await once(program.stdout, 'data');
    ticks.length = 0;
    return { rt, program, ticks, urgent: rt.root.run(() => program.state, { priority: 1 }) };
  }

  test('lets a task be preempted outside a critical section', async () => {
    expect(await (await contest(false, { maxMs: 60_000 })).urgent).toBe('queued');
  });

  test('keeps a task on its slot through one', async () => {
    const { rt, program, ticks, urgent } = await contest(true, { maxMs: 60_000 });
    await until(() => ticks.length > 5);
    expect([program.state, urgent.state]).toEqual(['running', 'queued']);
    expect(rt.links()[0].name).toBe('no-preempt-in-critical(weighted-fair)');
  });

  test('gives up on a section that lasts longer than maxMs', async () => {
    expect(await (await contest(true, { maxMs: 100 })).urgent).toBe('queued');
  });
});

test('the wrappers refuse what they cannot wrap', () => {
  for (const call of [
    () => spareCritical({}),
    () => noPreemptInCritical(null),
    () => noPreemptInCritical(weightedFair),
    () => noPreemptInCritical(undefined, { maxMs: 0 }),
  ]) {
    expect(thrownBy(call)).toMatchObject({ code: 'EINVAL' });
  }
});
