import fc from 'fast-check';
import { earliestDeadlineFirst, fifo, lowestPriorityFirst, strictPriority, weightedFair } from 'structops/policies';
import { simulate } from 'structops/testing';
import { expect, test } from 'vitest';

const ms = fc.nat(60);
const some = (fields) => fc.record(fields, { requiredKeys: [] });
const step = some({ memory: fc.nat(70), runMs: ms, blockMs: ms, yield: fc.boolean() });
const task = some({
  group: fc.constantFrom('a', 'a/x', 'b'),
  atMs: ms,
  priority: fc.nat(3),
  deadline: ms,
  reserve: fc.nat(60),
  retries: fc.nat(2),
  timeoutMs: fc.integer({ min: 1, max: 400 }),
  preemptible: fc.boolean(),
  exitMs: ms,
  steps: fc.array(step, { maxLength: 4 }),
});
const interference = fc.tuple(fc.nat(), fc.nat(100), fc.option(fc.nat(5)));

test.each([weightedFair, fifo, strictPriority, earliestDeadlineFirst])(
  'under %o any scripts end, have done exactly their work, and leave nothing',
  async (create) => {
    const holds = async (slots, scripts, interferences) => {
      const tasks = scripts.map((script, index) => ({ ...script, name: `t${index}` }));
      const actions = interferences.map(([pick, afterMs, priority]) => {
        const { name, atMs = 0 } = tasks[pick % tasks.length];
        const run = (_, find) => (priority === null ? find(name).cancel() : find(name).update({ priority }));
        return { atMs: atMs + 1 + afterMs, run };
      });
      let left: unknown;
      const look = (rt) => {
        left = { ...rt.root.stats(), idleSlots: rt.idleSlots };
      };
      const simulation = await simulate({
        ...{ slots, tasks, sched: create(), oom: lowestPriorityFirst(), memory: { max: 100 } },
        groups: { a: { maxRunning: 2, memory: { max: 80 } } },
        actions: [...actions, { atMs: 100_000, run: look }],
      });
      expect(simulation.faults).toEqual([]);
      expect(left).toMatchObject({ memory: { current: 0 }, running: 0, queued: 0, idleSlots: slots });
      for (const { name, steps = [] } of tasks) {
        const { state, attempts, ranMs, error } = simulation.tasks[name];
        const work = steps.reduce((total, { runMs = 0 }) => total + runMs, 0);
        if (state !== 'done') expect(['OOM_KILLED', 'CANCELLED', 'TIMED_OUT']).toContain(error?.code);
        else if (attempts === 1) expect(ranMs).toBeCloseTo(work);
      }
    };
    const scripts = fc.array(task, { minLength: 1, maxLength: 10 });
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 3 }), scripts, fc.array(interference), holds);
    await fc.assert(property, { seed: 1, numRuns: 60 });
  },
);
