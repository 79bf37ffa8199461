import { OomOps, SchedOps } from 'structops';
import * as shipped from 'structops/policies';

function throwingAfter(calls) {
  let left = calls;
  return {
    name: 'throwing',
    enqueue(kf, task) {
      if (left-- === 0) throw new Error('planned');
      kf.dsqInsert(task, 'global');
    },
  };
}

const schedulers = [
  shipped.fifo,
  shipped.weightedFair,
  shipped.earliestDeadlineFirst,
  () => shipped.strictPriority({ agingMs: 5 }),
  () => throwingAfter(20),
  () => ({ name: 'hoarding', timeoutMs: 20, enqueue() {} }),
  () => ({ name: 'misusing', enqueue: (kf, task) => kf.dsqInsert(task, 404) }),
];

const killers = [
  shipped.biggestLeafGroup,
  shipped.lowestPriorityFirst,
  shipped.newestRetriableFirst,
  shipped.fastestGrowing,
  () => ({ name: 'throwing', handleOutOfMemory: () => undefined.crash }),
  () => ({ name: 'lying', handleOutOfMemory: () => 'handled' }),
  () => ({ name: 'hanging', handleOutOfMemory: () => new Promise(() => {}) }),
];

/** Gives a function that attaches, swaps or detaches a policy, which may be a faulty one. */
export function swapper(rt, random) {
  const links = new Map();
  return async () => {
    const [type, makers] = random.chance(0.6) ? [SchedOps, schedulers] : [OomOps, killers];
    const link = links.get(type);
    if (link && random.chance(0.2)) await link.detach();
    const ops = random.pick(makers)();
    try {
      if (link) return await link.update(ops);
    } catch (error) {
      // It has been detached or ejected.
      if (error.code !== 'ENOLINK') throw error;
    }
    links.set(type, rt.attach(type, ops));
  };
}
