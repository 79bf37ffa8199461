import type { OomOps } from './api.js';
import { kill, lowest, worthKilling } from './victims.js';

/** Kills the task that started last among those with a retry left, so that the least work is lost. Else it passes. */
export function newestRetriableFirst(): OomOps {
  return {
    name: 'newest-retriable-first',
    handleOutOfMemory(kf, { tasks, cause }) {
      const retriable = worthKilling(tasks, cause).filter((task) => task.retriesLeft > 0);
      const newestFirst = retriable.sort((a, b) => b.id - a.id);
      return kill(
        kf,
        lowest(newestFirst, (task) => -task.startedAt),
        () => 'it is the newest task that can be retried',
      );
    },
  };
}
