import type { OomOps } from './api.js';
import { kill, lowest, worthKilling } from './victims.js';

/** Kills the task with the lowest `priority`, and among equals the one with the worst badness. */
export function lowestPriorityFirst(): OomOps {
  return {
    name: 'lowest-priority-first',
    handleOutOfMemory(kf, { tasks, cause }) {
      const victim = lowest(worthKilling(tasks, cause), (task) => task.priority);
      return kill(kf, victim, ({ priority }) => `its priority, ${priority}, is the lowest`);
    },
  };
}
