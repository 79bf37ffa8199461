import type {
  DequeueReason,
  DispatchKfuncs,
  EnqueueFlags,
  EnqueueKfuncs,
  GroupRef,
  SchedKfuncs,
  SchedOps,
  SetupKfuncs,
  TaskRef,
} from './api.js';
import { type Branch, type Entry, GroupQueues, precedes } from './group-queues.js';

/** How far behind its siblings a branch may fall while it cannot run, and so the most that it can catch up. */
const MAX_LAG_MS = 100;
const AT_HEAD = { head: true };

/** Virtual time is slot time divided by weight. */
class Account {
  used = 0;
  /** Charged in advance for tasks that are on their way, so that one group does not get every idle slot at once. */
  prepaid = 0;
  /** The virtual time that its children have reached. A newcomer starts here. */
  clock = 0;
  /** How long a leaf's tasks have lately run. */
  estimateMs = 1;
  /** When it was last served, to take turns on ties. */
  turn = 0;
}

interface Run {
  readonly leaf: Branch<Account>;
  prepaidMs: number;
  chargedMs: number;
  since: number | undefined;
}

const weightOf = (branch: Branch<Account>) => (branch.isLeaf ? 100 : branch.group.weight);

class WeightedFair implements SchedOps {
  readonly name: string;
  readonly anySlot = true;
  readonly #queues = new GroupQueues(() => new Account());
  /** Tasks that have been dispatched and have not stopped. */
  readonly #runs = new Map<TaskRef, Run>();
  #accruedAt = 0;
  #turns = 0;

  constructor(name: string) {
    this.name = name;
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

  /** Having this callback keeps tasks from going straight to an idle slot, so that every one is accounted for. */
  selectSlot(): undefined {
    return undefined;
  }

  enqueue(kf: EnqueueKfuncs, task: TaskRef, flags: EnqueueFlags): void {
    const resumes = flags.requeued && this.#refund(task);
    const leaf = this.#queues.entryOf(task);
    kf.dsqInsertVtime(task, leaf.dsq, -task.priority, flags.preempted || resumes ? AT_HEAD : undefined);
    for (let entry: Entry<Account> | undefined = leaf; entry; entry = entry.parent) {
      if (entry.tasks++ === 0) this.#catchUp(entry.branch, 0);
    }
  }

  dequeue(_kf: SchedKfuncs, task: TaskRef, reason: DequeueReason): void {
    const leaf = this.#queues.entryOf(task);
    for (let entry: Entry<Account> | undefined = leaf; entry; entry = entry.parent) {
      if (--entry.tasks === 0) this.#queues.settle(entry);
    }
    if (reason !== 'dispatch') return;
    const prepaidMs = leaf.branch.state.estimateMs;
    this.#runs.set(task, { leaf: leaf.branch, prepaidMs, chargedMs: 0, since: undefined });
    this.#charge(leaf.branch, 0, prepaidMs);
  }

  dispatch(kf: DispatchKfuncs, _slot: number, prev: TaskRef | undefined): void {
    if (this.#runs.size > 0) this.#accrue(kf.now());
    const leaf = this.#queues.pick(kf, (a, b) =>
      this.#beats(a.branch, kf.dsqPeek(a.dsq)!, b.branch, kf.dsqPeek(b.dsq)!),
    );
    if (!leaf || (prev && !this.#preempts(leaf.branch, kf.dsqPeek(leaf.dsq)!, prev))) return;
    for (let branch = leaf.branch; branch.parent; branch = branch.parent) {
      const { state } = branch;
      const above = branch.parent.state;
      if (state.used + state.prepaid < above.clock - MAX_LAG_MS) this.#catchUp(branch, MAX_LAG_MS);
      above.clock = Math.max(above.clock, state.used);
      state.turn = ++this.#turns;
    }
    this.#queues.take(kf, leaf);
  }

  running(kf: SchedKfuncs, task: TaskRef): void {
    const run = this.#runs.get(task);
    if (run) run.since = kf.now();
    else this.#runs.set(task, { leaf: this.#queues.leafOf(task), prepaidMs: 0, chargedMs: 0, since: kf.now() });
  }

  stopping(_kf: SchedKfuncs, task: TaskRef, _runnable: boolean, usedMs: number): void {
    const { leaf, prepaidMs, chargedMs } = this.#runs.get(task)!;
    this.#runs.delete(task);
    leaf.state.estimateMs += (usedMs - leaf.state.estimateMs) / 4;
    this.#charge(leaf, usedMs - chargedMs, -prepaidMs);
  }

  exitTask(_kf: SchedKfuncs, task: TaskRef): void {
    this.#refund(task);
  }

  /** True if the task had been dispatched without running. */
  #refund(task: TaskRef): boolean {
    const run = this.#runs.get(task);
    if (!run) return false;
    this.#runs.delete(task);
    this.#charge(run.leaf, 0, -run.prepaidMs);
    return true;
  }

  /** Charges tasks that are still running, or a group with long ones would look idle and be given every slot. */
  #accrue(now: number): void {
    if (now - this.#accruedAt < 1 + this.#runs.size / 16) return;
    this.#accruedAt = now;
    for (const run of this.#runs.values()) {
      if (run.since === undefined) continue;
      const ms = now - run.since - run.chargedMs;
      const covered = Math.min(ms, run.prepaidMs);
      run.chargedMs += ms;
      run.prepaidMs -= covered;
      this.#charge(run.leaf, ms, -covered);
    }
  }

  #charge(leaf: Branch<Account>, usedMs: number, prepaidMs: number): void {
    for (let branch = leaf; branch.parent; branch = branch.parent) {
      const scale = 100 / weightOf(branch);
      branch.state.used += usedMs * scale;
      branch.state.prepaid = Math.max(0, branch.state.prepaid + prepaidMs * scale);
      this.#resort(branch);
    }
  }

  /** Time in which a branch had nothing to run is not owed to it. */
  #catchUp(branch: Branch<Account>, lagMs: number): void {
    const { state, parent } = branch;
    if (parent) state.used = Math.max(state.used, parent.state.clock - lagMs - state.prepaid);
    this.#resort(branch);
  }

  #resort({ entries, state }: Branch<Account>): void {
    for (const entry of entries) {
      entry.key = state.used + state.prepaid;
      entry.tie = state.turn;
      this.#queues.settle(entry);
    }
  }

  /** The two siblings under which two different leaves lie. */
  #fork(a: Branch<Account>, b: Branch<Account>): [Account, Account] {
    for (let left = a; left.parent; left = left.parent) {
      for (let right = b; right.parent; right = right.parent) {
        if (left.parent === right.parent) return [left.state, right.state];
      }
    }
    return [a.state, b.state];
  }

  #beats(leaf: Branch<Account>, task: TaskRef, otherLeaf: Branch<Account>, other: TaskRef): boolean {
    if (leaf === otherLeaf) {
      return precedes({ key: -task.priority, tie: task.queuedAt }, { key: -other.priority, tie: other.queuedAt });
    }
    const [a, b] = this.#fork(leaf, otherLeaf).map(({ used, prepaid, turn }) => ({ key: used + prepaid, tie: turn }));
    return precedes(a!, b!);
  }

  /** Equals do not take turns: that would start them all, and each would hold its memory. */
  #preempts(leaf: Branch<Account>, task: TaskRef, prev: TaskRef): boolean {
    const otherLeaf = this.#queues.leafOf(prev);
    if (leaf === otherLeaf) return task.priority > prev.priority;
    const [waiting, running] = this.#fork(leaf, otherLeaf);
    return waiting.used + waiting.prepaid < running.used;
  }
}

/**
 * The default scheduler. Sibling groups share slot time by weight, and a group's own tasks count as one child of
 * weight 100. Within a group, higher priority goes first, and then order of arrival.
 */
export function weightedFair(): SchedOps {
  return new WeightedFair('weighted-fair');
}

export const defaultScheduler = (): SchedOps => new WeightedFair('default');
