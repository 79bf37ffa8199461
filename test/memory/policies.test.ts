import { OomOps } from 'structops';
import {
  biggestLeafGroup,
  dryRun,
  fastestGrowing,
  lowestPriorityFirst,
  newestRetriableFirst,
} from 'structops/policies';
import { expect, test } from 'vitest';
import { charged, needing, outcomesOf, victimsOf } from '../support/charged.js';
import { holding } from '../support/hog.mjs';
import { until } from '../support/processes.js';
import { collect, failureOf, MiB, testRuntime } from '../support/runtime.js';

/** A group with a limit of 100 MiB under `policy`, holding a task for each entry of `tasks`. */
async function governedBy(policy, tasks = {}) {
  const rt = testRuntime({ slots: 16 });
  const group = rt.group('p', { memory: { max: '100m' } });
  rt.attach(OomOps, policy, { group });
  for (const [name, [path, mib, options]] of Object.entries(tasks)) {
    await charged(rt.group(path), mib * MiB, { name, ...options });
  }
  return { rt, group, events: collect(rt.oom$) };
}

test('biggestLeafGroup kills the biggest leaf that has no exempt task, whole', async () => {
  const { group, events } = await governedBy(biggestLeafGroup(), {
    eager: ['p/a', 10, { oomScoreAdj: 1000 }],
    exempt: ['p/b', 40, { oomScoreAdj: -1000 }],
    first: ['p/c/x', 15],
    second: ['p/c/x', 15],
    nested: ['p/c/y', 20],
  });
  await needing(group, '1m');
  expect(victimsOf(events)).toEqual(['first', 'second']);
});

test('lowestPriorityFirst goes by priority, then badness, and kills nothing that is empty', async () => {
  const { group, events } = await governedBy(lowestPriorityFirst(), {
    urgent: ['p', 60, { priority: 5 }],
    small: ['p', 10, { priority: -1 }],
    large: ['p', 30, { priority: -1 }],
  });
  await needing(group, '1m', { priority: -9 });
  expect(victimsOf(events)).toEqual(['large']);
});

test('newestRetriableFirst kills the newest that can be retried, and otherwise passes', async () => {
  const { rt, group, events } = await governedBy(newestRetriableFirst(), {
    final: ['p', 50],
    old: ['p', 20, { retries: 1 }],
    young: ['p', 10, { retries: 1 }],
    youngest: ['p', 20],
  });
  await needing(group, '1m');
  expect(victimsOf(events)).toEqual(['young']);
  for (const task of rt.iterate('task')) expect(task.state).not.toBe('failed');
  const other = await governedBy(newestRetriableFirst(), { final: ['p', 100] });
  await needing(other.group, '1m');
  expect(outcomesOf(other.events[0])).toEqual(['newest-retriable-first: pass']);
});

test('fastestGrowing kills a small leak beside a large, steady process', async () => {
  const { group, events } = await governedBy(fastestGrowing());
  const steady = await holding(group, 60, { name: 'steady' });
  const leaker = await holding(group, 0, { name: 'leak' });
  await until(() => group.stats() && steady.task.ref.memory > 55 * MiB && steady.task.ref.growth < 10 * MiB);
  void leaker.tell(100);
  await failureOf(leaker.task);
  expect([events[0].policy, ...victimsOf(events)]).toEqual(['fastest-growing', 'leak']);
});

test('dryRun reports what a policy would have done, and does none of it', async () => {
  const reports = [];
  const policy = dryRun(lowestPriorityFirst(), (report) => reports.push(report));
  const { group, events } = await governedBy(policy, { big: ['p', 70, { priority: 1 }], humble: ['p', 30] });
  await needing(group, '1m');
  expect(reports).toMatchObject([
    { policy: 'lowest-priority-first', group: '/p', verdict: 'handled', actions: [{ task: { name: 'humble' } }] },
  ]);
  expect([victimsOf(events), outcomesOf(events[0])]).toEqual([['big'], ['dry-run(lowest-priority-first): pass']]);
});
