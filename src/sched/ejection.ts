import { StructOpsError, show } from '../core/errors.js';
import { printable, table } from '../core/text.js';
import type { GroupTree } from '../groups/tree.js';
import type { Parking } from './parking.js';
import type { Slots } from './slots.js';
import { Place, type SchedTask } from './task.js';
import type { SchedExitInfo } from './types.js';

const MAX_LISTED = 10;
const WHERE: Partial<Record<Place, string>> = {
  [Place.kept]: 'kept by the scheduler',
  [Place.userQueue]: "in a queue of the scheduler's",
  [Place.dispatched]: 'in a local or the global queue',
  [Place.parked]: 'parked',
};

export const isWaiting = ({ place }: SchedTask): boolean => place >= Place.kept && place <= Place.parked;

/** A task that could have run on an idle slot, and has waited for `timeoutMs`. */
export function findStall(
  tree: GroupTree,
  slots: Slots,
  parking: Parking,
  timeoutMs: number,
): SchedExitInfo | undefined {
  const [idle] = slots.idle;
  if (!idle) return undefined;
  const now = tree.clock.now();
  for (const task of tree.tasks as Set<SchedTask>) {
    const waited = Math.round(now - task.queuedAt);
    if (!isWaiting(task) || task.place === Place.parked || waited < timeoutMs || parking.blocker(task)) continue;
    const who = `task ${task.id} (${show(task.name)})`;
    return { reason: 'stall', message: `${who} has waited ${waited} ms, and slot ${idle.index} is idle` };
  }
  return undefined;
}

/** Adds, to a failure, the report of what the scheduler did wrong and what was waiting. */
export function withReport(info: SchedExitInfo, scheduler: string, tree: GroupTree): SchedExitInfo {
  if (info.reason !== 'error' && info.reason !== 'stall') return info;
  const now = tree.clock.now();
  const waiting = [...(tree.tasks as Set<SchedTask>)].filter(isWaiting);
  const rows = waiting
    .slice(0, MAX_LISTED)
    .map((task) => [task.id, task.name, task.group.path, `${Math.round(now - task.queuedAt)} ms`, WHERE[task.place]!]);
  const lines = [
    `Scheduler ${show(scheduler)} was ejected${info.reason === 'stall' ? ' for a stall' : ''}: ${printable(info.message ?? '')}`,
    `The default scheduler takes over. Tasks waiting: ${waiting.length}.`,
    ...(rows.length > 0 ? table('rllrl', [['ID', 'NAME', 'GROUP', 'WAITED', 'WHERE'], ...rows]) : []),
  ];
  const code =
    info.reason === 'stall' ? 'TIMED_OUT' : info.error instanceof StructOpsError ? info.error.code : 'EINVAL';
  return {
    reason: info.reason,
    error: new StructOpsError(code, lines.join('\n'), info.error && { cause: info.error }),
  };
}
