import type {
  DequeueReason,
  DispatchKfuncs,
  EnqueueFlags,
  EnqueueKfuncs,
  SchedKfuncs,
  SchedOps,
  TaskRef,
} from './api.js';
import { type Branch, resumedLast } from './branches.js';
import { ById } from './by-id.js';
import type { Ordering } from './group-queues.js';
import { QueueingScheduler } from './queueing-scheduler.js';

/** How far behind its siblings a branch may fall while it cannot run, and so the most that it can catch up. */
const MAX_LAG_MS = 100;
const AT_HEAD = { head: true };

/** Virtual time is slot time divided by weight. */
class Account {
  used = 0;
  /** Charged in advance for tasks that are on their way, so that one group does not get every idle slot at once. */
  prepaid = 0;
  /** The same in slot time, so that it is given back in full after a change of weight. */
  prepaidMs = 0;
  /** The virtual time that its children have reached. A newcomer starts here. */
  clock = 0;
  /** How long a leaf's tasks have lately run. */
  estimateMs = 1;
  /** When it was last served, to take turns on ties. */
  turn = 0;
  waiting = 0;

  isBehind(other: Account): boolean {
    return (this.used + this.prepaid - (other.used + other.prepaid) || this.turn - other.turn) < 0;
  }
}

interface Run {
  id: number;
  leaf: Branch<Account>;
  prepaidMs: number;
  chargedMs: number;
  /** `NaN` until it has a slot. */
  since: number;
}

/** The two siblings under which two different leaves lie. */
function fork(a: Branch<Account>, b: Branch<Account>): [Account, Account] {
  for (let left = a; left.parent; left = left.parent) {
    for (let right = b; right.parent; right = right.parent) {
      if (left.parent === right.parent) return [left.state, right.state];
    }
  }
  return [a.state, b.state];
}

/** A preempted task keeps its place among its equals. One that yields or has been blocked goes behind them. */
const arrivalOf = (task: TaskRef) => (task.preemptible && !Number.isNaN(task.startedAt) ? 0 : task.queuedAt);

const byVirtualTime: Ordering<Account> = {
  newState: () => new Account(),
  byTask: false,
  before: (a, b) => (a.key - b.key || a.tie - b.tie) < 0,
  beats(kf, left, right) {
    if (left.branch !== right.branch) {
      const [a, b] = fork(left.branch, right.branch);
      return a.isBehind(b);
    }
    const a = kf.dsqPeek(left.dsq)!;
    const b = kf.dsqPeek(right.dsq)!;
    const order = b.priority - a.priority || arrivalOf(a) - arrivalOf(b) || resumedLast(left, right);
    return (order || a.id - b.id) < 0;
  },
};

class WeightedFair extends QueueingScheduler<Account> implements SchedOps {
  /** Tasks that have been dispatched and have not stopped. */
  readonly #runs = new ById<Run>();
  /** The last that ended, to be used for the next. */
  #spare: Run | undefined = undefined;
  #accruedAt = 0;
  #turns = 0;

  constructor(name: string) {
    super(name, byVirtualTime);
  }

  enqueue(kf: EnqueueKfuncs, task: TaskRef, flags: EnqueueFlags): void {
    const resumes = flags.requeued && this.#refund(task);
    const leaf = this.queues.entryOf(task);
    kf.dsqInsertVtime(task, leaf.dsq, 0 - task.priority, flags.preempted || resumes ? AT_HEAD : undefined);
    if (leaf.branch.state.waiting === 0 && this.#runs.size > 0) this.#accrue(kf.now());
    for (let branch = leaf.branch; branch.parent; branch = branch.parent) {
      if (branch.state.waiting++ === 0) this.#catchUp(branch, 0);
      else if (leaf.tasks === 0) this.#resort(branch);
    }
    this.queues.entered(leaf, task);
  }

  dequeue(_kf: SchedKfuncs, task: TaskRef, reason: DequeueReason): void {
    const entry = this.queues.entryOf(task);
    const leaf = entry.branch;
    for (let branch = leaf; branch.parent; branch = branch.parent) branch.state.waiting--;
    this.queues.left(entry);
    if (reason !== 'dispatch') return;
    const prepaidMs = leaf.state.estimateMs;
    this.#open(task, leaf, prepaidMs);
    this.#charge(leaf, 0, prepaidMs);
  }

  dispatch(kf: DispatchKfuncs, _slot: number, prev: TaskRef | undefined): void {
    if (prev) this.#accrue(kf.now());
    const leaf = this.queues.pick(kf);
    if (!leaf || (prev && !this.#preempts(leaf.branch, kf.dsqPeek(leaf.dsq)!, prev))) return;
    for (let branch = leaf.branch; branch.parent; branch = branch.parent) {
      const { state } = branch;
      const above = branch.parent.state;
      if (state.used + state.prepaid < above.clock - MAX_LAG_MS) this.#catchUp(branch, MAX_LAG_MS);
      above.clock = Math.max(above.clock, state.used);
      state.turn = ++this.#turns;
    }
    this.queues.take(kf, leaf);
  }

  running(kf: SchedKfuncs, task: TaskRef): void {
    const run = this.#runs.get(task.id) ?? this.#open(task, this.queues.leafOf(task), 0);
    run.since = kf.now();
  }

  #open({ id }: TaskRef, leaf: Branch<Account>, prepaidMs: number): Run {
    const run = this.#spare ?? { id, leaf, prepaidMs, chargedMs: 0, since: Number.NaN };
    this.#spare = undefined;
    run.id = id;
    run.leaf = leaf;
    run.prepaidMs = prepaidMs;
    run.chargedMs = 0;
    run.since = Number.NaN;
    this.#runs.add(run);
    return run;
  }

  stopping(_kf: SchedKfuncs, task: TaskRef, _runnable: boolean, usedMs: number): void {
    const run = this.#runs.get(task.id)!;
    const { state } = run.leaf;
    this.#accrue(run.since + usedMs);
    this.#runs.delete(run);
    this.#spare = run;
    state.estimateMs += (usedMs - state.estimateMs) / 4;
    this.#charge(run.leaf, usedMs - run.chargedMs, -run.prepaidMs);
  }

  override exitTask(kf: SchedKfuncs, task: TaskRef): void {
    super.exitTask(kf, task);
    this.#refund(task);
  }

  /** True if the task had been dispatched without running. */
  #refund(task: TaskRef): boolean {
    const run = this.#runs.get(task.id);
    if (!run) return false;
    this.#runs.delete(run);
    this.#charge(run.leaf, 0, -run.prepaidMs);
    return true;
  }

  /** Charges tasks that are still running, or a group with long ones would look idle and be given every slot. */
  #accrue(now: number): void {
    if (now - this.#accruedAt < 1 + this.#runs.size / 16) return;
    this.#accruedAt = now;
    const busy = new Set<Branch<Account>>();
    for (const run of this.#runs.values()) {
      const ms = now - run.since - run.chargedMs;
      if (!(ms >= 0)) continue;
      const covered = Math.min(ms, run.prepaidMs);
      run.chargedMs += ms;
      run.prepaidMs -= covered;
      this.#charge(run.leaf, ms, -covered);
      for (let branch = run.leaf; branch.parent; branch = branch.parent) busy.add(branch);
    }
    this.#advanceClocks(busy);
  }

  /** Slots that nobody else wanted are not held against a group, so a clock keeps up with the last of its children. */
  #advanceClocks(busy: Set<Branch<Account>>): void {
    const least = new Map<Branch<Account>, number>();
    for (const { parent, state } of busy) least.set(parent!, Math.min(least.get(parent!) ?? Infinity, state.used));
    for (const [{ entries, state }, running] of least) {
      const waiting = entries.map((entry) => entry.children!.peek()?.branch.state.used ?? Infinity);
      state.clock = Math.max(state.clock, Math.min(running, ...waiting));
    }
  }

  #charge(leaf: Branch<Account>, usedMs: number, prepaidMs: number): void {
    for (let branch = leaf; branch.parent; branch = branch.parent) {
      const { state } = branch;
      const scale = branch.isLeaf ? 1 : 100 / branch.group.weight;
      state.used += usedMs * scale;
      state.prepaidMs = Math.max(0, state.prepaidMs + prepaidMs);
      state.prepaid = state.prepaidMs * scale;
      this.#resort(branch);
    }
  }

  /** Time in which a branch had nothing to run is not owed to it. */
  #catchUp(branch: Branch<Account>, lagMs: number): void {
    const { state, parent } = branch;
    state.used = Math.max(state.used, parent!.state.clock - lagMs - state.prepaid);
    this.#resort(branch);
  }

  #resort(branch: Branch<Account>): void {
    const { used, prepaid, turn } = branch.state;
    this.queues.resort(branch, used + prepaid, turn);
  }

  /** Equals do not take turns: that would start them all, and each would hold its memory. */
  #preempts(leaf: Branch<Account>, task: TaskRef, prev: TaskRef): boolean {
    const otherLeaf = this.queues.leafOf(prev);
    if (leaf === otherLeaf) return task.priority > prev.priority;
    const [waiting, running] = fork(leaf, otherLeaf);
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
