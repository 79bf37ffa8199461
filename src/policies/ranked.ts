import { checkOptions, milliseconds } from '../core/options.js';
import type { DispatchKfuncs, EnqueueKfuncs, GroupRef, SchedKfuncs, SchedOps, SetupKfuncs, TaskRef } from './api.js';
import { type Entry, GroupQueues, precedes } from './group-queues.js';

/** Runs the task with the lowest rank, whatever its group. A rank must not change while its task waits. */
class Ranked implements SchedOps {
  readonly name: string;
  readonly anySlot = true;
  readonly #rank: (task: TaskRef) => number;
  readonly #preempts: (task: TaskRef, running: TaskRef) => boolean;
  readonly #queues = new GroupQueues(() => undefined);

  constructor(name: string, rank: (task: TaskRef) => number, preempts: (task: TaskRef, running: TaskRef) => boolean) {
    this.name = name;
    this.#rank = rank;
    this.#preempts = preempts;
  }

  initGroup(_kf: SetupKfuncs, group: GroupRef): void {
    this.#queues.addGroup(group);
  }

  exitGroup(kf: SetupKfuncs, group: GroupRef): void {
    this.#queues.removeGroup(kf, group);
  }

  initTask(kf: SetupKfuncs, task: TaskRef): void {
    this.#queues.addTask(kf, task);
  }

  selectSlot(): undefined {
    return undefined;
  }

  enqueue(kf: EnqueueKfuncs, task: TaskRef): void {
    const leaf = this.#queues.entryOf(task);
    kf.dsqInsertVtime(task, leaf.dsq, this.#rank(task));
    this.#recount(kf, leaf, 1);
  }

  dequeue(kf: SchedKfuncs, task: TaskRef): void {
    this.#recount(kf, this.#queues.entryOf(task), -1);
  }

  dispatch(kf: DispatchKfuncs, _slot: number, prev: TaskRef | undefined): void {
    const leaf = this.#queues.pick(kf, precedes);
    if (leaf && (!prev || this.#preempts(kf.dsqPeek(leaf.dsq)!, prev))) this.#queues.take(kf, leaf);
  }

  /** Each entry has the key of the first task below it. */
  #recount(kf: SchedKfuncs, leaf: Entry<undefined>, change: number): void {
    const task = kf.dsqPeek(leaf.dsq);
    let first = task && { key: this.#rank(task), tie: task.id };
    for (let entry: Entry<undefined> | undefined = leaf; entry; entry = entry.parent) {
      entry.tasks += change;
      entry.key = first?.key ?? 0;
      entry.tie = first?.tie ?? 0;
      this.#queues.settle(entry);
      first = entry.parent?.children.peek();
    }
  }
}

/** Runs tasks in order of arrival, whatever their group or priority. It never preempts. */
export function fifo(): SchedOps {
  return new Ranked(
    'fifo',
    (task) => task.queuedAt,
    () => false,
  );
}

/**
 * Runs the highest priority first, whatever its group. A waiting task gains one level every `agingMs` (default
 * 1000), so a task that is `n` levels down is overtaken only by what arrives within `n × agingMs` of it.
 */
export function strictPriority(options?: { agingMs?: number }): SchedOps {
  checkOptions('strictPriority', options, { agingMs: milliseconds() });
  const agingMs = options?.agingMs ?? 1000;
  return new Ranked(
    'strict-priority',
    (task) => task.queuedAt / agingMs - task.priority,
    (task, running) => task.priority > running.priority,
  );
}

/** Far past any real deadline, yet small enough to leave a time that is added to it exact to the millisecond. */
const NO_DEADLINE = 1e15;

/** Runs the task with the earliest `deadline` first, and those without one last, in order of arrival. */
export function earliestDeadlineFirst(): SchedOps {
  return new Ranked(
    'earliest-deadline-first',
    (task) => task.deadline ?? NO_DEADLINE + task.queuedAt,
    (task, running) => (task.deadline ?? Infinity) < (running.deadline ?? Infinity),
  );
}
