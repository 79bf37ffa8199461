import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Queue } from '../../src/sched/queue.js';

const vtime = fc.oneof(fc.constantFrom(0, 1, 1.5, 33, -2), fc.double({ noNaN: true, noDefaultInfinity: true }));
const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ vtime, head: fc.boolean() }) },
  { weight: 2, arbitrary: fc.record({ remove: fc.nat() }) },
  { weight: 1, arbitrary: fc.constant({ remove: 0 }) },
);

test('a queue keeps the order of a sorted array, through inserts at either end of a tie and removals', () => {
  const property = fc.property(fc.array(step, { maxLength: 400, size: 'max' }), (steps) => {
    const [queue, model] = [new Queue(), []];
    function remove(index) {
      const [task] = model.splice(index % model.length, 1);
      task?.holder.remove(task);
      expect(queue.peek()?.id).toBe(model[0]?.id);
      expect(queue.length).toBe(model.length);
    }
    for (const [id, each] of steps.entries()) {
      if ('remove' in each) {
        remove(each.remove);
        continue;
      }
      const task = { id, vtime: each.vtime };
      const ahead = model.filter((other) => other.vtime < task.vtime || (other.vtime === task.vtime && !each.head));
      model.splice(ahead.length, 0, task);
      queue.add(task, each.vtime, each.head);
    }
    // Emptying most of it from the back makes it compact itself.
    for (let left = Math.floor(model.length * 0.8); left > 0; left--) remove(model.length - 1);
    while (model.length > 0) remove(0);
  });
  fc.assert(property, { seed: 11, numRuns: 60 });
});
