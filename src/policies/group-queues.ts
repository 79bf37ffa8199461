import type { DispatchKfuncs, GroupRef, SchedKfuncs, SetupKfuncs, TaskRef } from './api.js';
import { type Before, Branch, Entry, firstLaneOf, kindOf, Lane, laneOf } from './branches.js';
import { likelyLimit, ReserveTurns } from './reserve-turns.js';

/** How many groups under one limit are searched for a reserve that fits, in one dispatch. */
const MAX_MISFITS = 16;
/** Pools without tasks are forgotten once there are this many. */
const MAX_IDLE_POOLS = 16;

/** How a scheduler orders what waits. */
export interface Ordering<State> {
  newState(): State;
  /** Compares two siblings in a lane. */
  readonly before: Before<State>;
  /** Compares the leaves that two lanes offer. */
  beats(kf: SchedKfuncs, a: Entry<State>, b: Entry<State>): boolean;
  /** Whether `before` reads `first`, which is then kept up to date above the leaves. */
  readonly byTask: boolean;
}

/**
 * The shared part of the shipped schedulers: a queue for each group, under a tree of heaps. It finds the first task
 * that can start in logarithmic time. A group at its cap is taken out of the tree until it is ready again.
 */
export class GroupQueues<State> {
  readonly #ordering: Ordering<State>;
  readonly #leaves = new Map<GroupRef, Branch<State>>();
  readonly #turns = new ReserveTurns();
  readonly #pools = new Map<number, { tasks: number; entries: Set<Entry<State>> }>();
  #roots: Entry<State>[] = [];
  #idlePools = 0;
  #lastDsq = 0;
  /** Most calls are about the same group as the one before. */
  #recent: Branch<State> | undefined = undefined;

  constructor(ordering: Ordering<State>) {
    this.#ordering = ordering;
  }

  get isEmpty(): boolean {
    return this.#leaves.size === 0;
  }

  addGroup(group: GroupRef): void {
    const parent = group.parent && this.#leaves.get(group.parent)?.parent;
    const inner = new Branch(group, parent, false, this.#ordering.newState());
    this.#leaves.set(group, new Branch(group, inner, true, this.#ordering.newState()));
  }

  removeGroup(kf: SchedKfuncs, group: GroupRef): void {
    const leaf = this.#leaves.get(group);
    if (leaf) for (const entry of [...leaf.entries, ...leaf.parent!.entries]) this.#drop(kf, entry);
    this.#leaves.delete(group);
    this.#recent = undefined;
  }

  /** Puts back a group that could start nothing. */
  reopen(group: GroupRef): void {
    for (const entry of this.#leaves.get(group)!.parent!.entries) if (entry.hidden) this.#hide(entry, false);
  }

  /** Queues can be made only while setting up, so a task gets all that it may need at its start. */
  addTask(kf: SetupKfuncs, task: TaskRef): void {
    const leaf = this.leafOf(task);
    const lane = firstLaneOf(task);
    if (lane > 0) this.#addToPool(kf, lane);
    this.#entry(kf, leaf, task.reserve > 0 ? lane + Lane.reserving : lane);
    if (lane === 0) this.#entry(kf, leaf, Lane.resuming);
  }

  #addToPool(kf: SetupKfuncs, lane: number): void {
    const pool = this.#pools.get(lane);
    if (pool) {
      if (pool.tasks++ === 0) this.#idlePools--;
      return;
    }
    // Nothing says when a pool has closed.
    for (const [key, { tasks, entries }] of this.#idlePools >= MAX_IDLE_POOLS ? this.#pools : []) {
      if (tasks > 0) continue;
      for (const entry of entries) this.#drop(kf, entry);
      this.#pools.delete(key);
      this.#idlePools--;
    }
    this.#pools.set(lane, { tasks: 1, entries: new Set() });
  }

  removeTask(task: TaskRef): void {
    const lane = firstLaneOf(task);
    const pool = lane > 0 ? this.#pools.get(lane) : undefined;
    if (pool && --pool.tasks === 0) this.#idlePools++;
  }

  #entry(kf: SetupKfuncs, branch: Branch<State>, lane: number): Entry<State> {
    const known = branch.entryIn(lane);
    if (known) return known;
    const entry = new Entry(branch, lane, branch.parent && this.#entry(kf, branch.parent, lane), this.#ordering.before);
    branch.entries.push(entry);
    this.#pools.get(lane - kindOf(entry))?.entries.add(entry);
    if (!entry.parent) this.#roots.push(entry);
    if (branch.isLeaf) {
      entry.dsq = ++this.#lastDsq;
      kf.createDsq(entry.dsq);
    }
    return entry;
  }

  #drop(kf: SchedKfuncs, entry: Entry<State>): void {
    const { entries, isLeaf } = entry.branch;
    entries.splice(entries.indexOf(entry), 1);
    this.#pools.get(entry.lane - kindOf(entry))?.entries.delete(entry);
    if (!entry.parent) this.#roots = this.#roots.filter((root) => root !== entry);
    if (isLeaf) kf.destroyDsq(entry.dsq);
  }

  leafOf({ group }: TaskRef): Branch<State> {
    if (this.#recent?.group !== group) this.#recent = this.#leaves.get(group);
    return this.#recent!;
  }

  entryOf(task: TaskRef): Entry<State> {
    return this.leafOf(task).entryIn(laneOf(task))!;
  }

  /** A task has been put in a leaf's queue. */
  entered(leaf: Entry<State>, task: TaskRef): void {
    if (kindOf(leaf) === Lane.reserving) this.#turns.enqueued(leaf, task);
    if (leaf.tasks++ === 0 || this.#ordering.byTask) this.#settle(leaf);
  }

  left(leaf: Entry<State>): void {
    if (--leaf.tasks === 0 || this.#ordering.byTask) this.#settle(leaf);
  }

  resort({ entries }: Branch<State>, key: number, tie: number): void {
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index]!;
      entry.key = key;
      entry.tie = tie;
      if (entry.heapIndex >= 0) entry.parent!.children!.place(entry);
    }
  }

  #settle(start: Entry<State>): void {
    const { byTask } = this.#ordering;
    for (let entry = start; entry.parent; entry = entry.parent) {
      const siblings = entry.parent.children!;
      const { offers } = entry;
      if (!byTask && offers === entry.heapIndex >= 0) return;
      if (offers) siblings.place(entry);
      else siblings.remove(entry);
      if (byTask) entry.parent.first = siblings.peek()?.first;
    }
  }

  #hide(entry: Entry<State>, hidden: boolean): void {
    entry.hidden = hidden;
    this.#settle(entry);
  }

  /** The leaf to take from next. */
  pick(kf: DispatchKfuncs): Entry<State> | undefined {
    const roots = this.#roots;
    let best: Entry<State> | undefined;
    for (let index = 0; index < roots.length; index++) {
      const leaf = roots[index]!.offers ? this.#pickIn(kf, roots[index]!) : undefined;
      if (leaf && (!best || this.#ordering.beats(kf, leaf, best))) best = leaf;
    }
    return best;
  }

  take(kf: DispatchKfuncs, leaf: Entry<State>): void {
    if (kindOf(leaf) === Lane.reserving) {
      const task = kf.dsqPeek(leaf.dsq)!;
      this.#turns.taken(leaf, task, kf.canStart(task));
    }
    kf.dsqMoveToLocal(leaf.dsq);
  }

  #pickIn(kf: DispatchKfuncs, root: Entry<State>): Entry<State> | undefined {
    let passed: { entries: Entry<State>[]; misfits: Map<Entry<State>, number> } | undefined;
    let found: Entry<State> | undefined;
    while (!found && root.offers) {
      let leaf = root;
      while (leaf.children) leaf = leaf.children.peek()!;
      const startable = kf.canStart(kf.dsqPeek(leaf.dsq)!);
      const closed = startable ? undefined : this.#closedAbove(kf, leaf.parent!);
      if (closed) this.#hide(closed, true);
      else if (startable) found = leaf;
      // What is left is a full pool, which holds back the whole lane.
      else if (kindOf(root) !== Lane.reserving) break;
      else if (this.#turns.isDue(leaf)) found = leaf;
      else {
        passed ??= { entries: [], misfits: new Map() };
        const limit = likelyLimit(leaf);
        const misfits = (passed.misfits.get(limit) ?? 0) + 1;
        const entry = misfits < MAX_MISFITS ? leaf : limit;
        passed.misfits.set(limit, misfits);
        passed.entries.push(entry);
        this.#hide(entry, true);
      }
    }
    if (passed) for (const entry of passed.entries) this.#hide(entry, false);
    return found;
  }

  /** The highest entry whose group can start nothing. Only a cap holds back a task that has run before. */
  #closedAbove(kf: DispatchKfuncs, entry: Entry<State>): Entry<State> | undefined {
    const { group } = entry.branch;
    const limited = group.maxRunning < Infinity || (kindOf(entry) !== Lane.resuming && group.memory.high < Infinity);
    return (
      (entry.parent && this.#closedAbove(kf, entry.parent)) ?? (limited && !kf.canStart(group) ? entry : undefined)
    );
  }
}
