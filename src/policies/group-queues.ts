import { Heap } from '../core/heap.js';
import type { DispatchKfuncs, GroupRef, SchedKfuncs, SetupKfuncs, TaskRef } from './api.js';

/** How many smaller reserves may overtake one that does not fit, before it is parked and holds the line. */
const MAX_OVERTAKES = 16;

/** A group, or a group's own tasks, which compete with its children as if they were one more child. */
export class Branch<State> {
  readonly group: GroupRef;
  readonly parent: Branch<State> | undefined;
  readonly isLeaf: boolean;
  readonly state: State;
  /** One for each lane in which it has had tasks. */
  readonly entries: Entry<State>[] = [];

  constructor(group: GroupRef, parent: Branch<State> | undefined, isLeaf: boolean, state: State) {
    this.group = group;
    this.parent = parent;
    this.isLeaf = isLeaf;
    this.state = state;
  }
}

/** A branch's part in one lane. It is in its parent's heap while it has waiting tasks. */
export class Entry<State> {
  readonly branch: Branch<State>;
  readonly lane: number;
  readonly parent: Entry<State> | undefined;
  readonly children = new Heap<Entry<State>>(precedes);
  /** A leaf's queue. */
  dsq = -1;
  tasks = 0;
  /** Lowest first; `tie` decides between equals. */
  key = 0;
  tie = 0;
  heapIndex = -1;
  overtakenSince = -1;

  constructor(branch: Branch<State>, lane: number, parent: Entry<State> | undefined) {
    this.branch = branch;
    this.lane = lane;
    this.parent = parent;
  }
}

export function precedes(a: { key: number; tie: number }, b: { key: number; tie: number }): boolean {
  return a.key < b.key || (a.key === b.key && a.tie < b.tie);
}

/** Tasks that wait for different things must not queue behind each other: each pool, with a reserve or without. */
const laneOf = (task: TaskRef) => 2 * (task.pool ?? 0) + (task.reserve > 0 && Number.isNaN(task.startedAt) ? 1 : 0);
const isReserving = (lane: number) => lane % 2 === 1;

/**
 * The shared part of the shipped schedulers: a queue for each group, under a tree of heaps. It finds the first task
 * that can start in logarithmic time, passing over whole subtrees that are at their cap.
 */
export class GroupQueues<State> {
  readonly #newState: () => State;
  readonly #leaves = new Map<GroupRef, Branch<State>>();
  readonly #roots = new Map<number, Entry<State>>();
  #lastDsq = 0;
  #reservesStarted = 0;

  constructor(newState: () => State) {
    this.#newState = newState;
  }

  addGroup(group: GroupRef): void {
    const parent = group.parent && this.#leaves.get(group.parent)?.parent;
    const inner = new Branch(group, parent, false, this.#newState());
    this.#leaves.set(group, new Branch(group, inner, true, this.#newState()));
  }

  removeGroup(kf: SchedKfuncs, group: GroupRef): void {
    for (const entry of this.#leaves.get(group)?.entries ?? []) kf.destroyDsq(entry.dsq);
    this.#leaves.delete(group);
    if (!group.parent) this.#roots.clear();
  }

  /** Queues can be made only while setting up, so a task gets all that it may need at its start. */
  addTask(kf: SetupKfuncs, task: TaskRef): void {
    const leaf = this.leafOf(task);
    const lane = 2 * (task.pool ?? 0);
    this.#entry(kf, leaf, lane);
    if (task.reserve > 0) this.#entry(kf, leaf, lane + 1);
  }

  #entry(kf: SetupKfuncs, branch: Branch<State>, lane: number): Entry<State> {
    for (const entry of branch.entries) if (entry.lane === lane) return entry;
    const entry = new Entry(branch, lane, branch.parent && this.#entry(kf, branch.parent, lane));
    branch.entries.push(entry);
    if (!entry.parent) this.#roots.set(lane, entry);
    if (branch.isLeaf) {
      entry.dsq = ++this.#lastDsq;
      kf.createDsq(entry.dsq);
    }
    return entry;
  }

  leafOf(task: TaskRef): Branch<State> {
    return this.#leaves.get(task.group)!;
  }

  entryOf(task: TaskRef): Entry<State> {
    const lane = laneOf(task);
    const { entries } = this.leafOf(task);
    return entries.length === 1 ? entries[0]! : entries.find((entry) => entry.lane === lane)!;
  }

  /** Puts an entry where its key and count now say. */
  settle(entry: Entry<State>): void {
    if (entry.tasks > 0) entry.parent?.children.place(entry);
    else entry.parent?.children.remove(entry);
  }

  /** The leaf to take from next. `better` compares the candidates of two lanes. */
  pick(kf: DispatchKfuncs, better: (a: Entry<State>, b: Entry<State>) => boolean): Entry<State> | undefined {
    let best: Entry<State> | undefined;
    for (const root of this.#roots.values()) {
      const leaf = root.tasks > 0 ? this.#descend(kf, root) : undefined;
      if (leaf && (!best || better(leaf, best))) best = leaf;
    }
    return best;
  }

  take(kf: DispatchKfuncs, leaf: Entry<State>): void {
    if (isReserving(leaf.lane)) this.#reservesStarted++;
    leaf.overtakenSince = -1;
    kf.dsqMoveToLocal(leaf.dsq);
  }

  /** `null` means that nothing else in the lane can start either. */
  #descend(kf: DispatchKfuncs, entry: Entry<State>): Entry<State> | undefined | null {
    if (entry.branch.isLeaf) return this.#offer(kf, entry);
    const { children } = entry;
    let passed: Entry<State>[] | undefined;
    let found: Entry<State> | undefined | null;
    for (let child = children.peek(); child; child = children.peek()) {
      found = this.#descend(kf, child);
      const { group } = entry.branch;
      if (found !== undefined || (group.maxRunning < Infinity && !kf.canStart(group))) break;
      children.remove(child);
      passed ??= [];
      passed.push(child);
    }
    if (passed) for (const child of passed) children.place(child);
    return found;
  }

  #offer(kf: DispatchKfuncs, leaf: Entry<State>): Entry<State> | undefined | null {
    const task = kf.dsqPeek(leaf.dsq)!;
    if (kf.canStart(task)) return leaf;
    if (!kf.canStart(task.group)) return undefined;
    if (!isReserving(leaf.lane)) return null;
    if (leaf.overtakenSince < 0) leaf.overtakenSince = this.#reservesStarted;
    return this.#reservesStarted - leaf.overtakenSince >= MAX_OVERTAKES ? leaf : undefined;
  }
}
