import { STALL, StallMeter } from './stall-meter.js';
import type { TaskRecord } from './task-record.js';
import { StartedTasks } from './task-sets.js';
import type { GroupTree } from './tree.js';
import type { GroupRef, Labels, MemoryEvents } from './types.js';
import { GroupView } from './views.js';

export const NO_LABELS: Labels = Object.freeze({});

/** Something that can hold a task back. Only its identity matters. */
export type Gate = object;

/** The memory of the processes in a group, which another thread counts. */
export interface ProcessAccount {
  readonly usage: number;
  readonly peak: number;
  /** Tells that thread what is charged beside them. */
  charged: number;
}

type Counters = { -readonly [Name in keyof MemoryEvents]: number };
const noEvents = (): Counters => ({ high: 0, max: 0, oom: 0, oomKill: 0, oomGroupKill: 0 });

/** A group's state. Counts cover its whole subtree unless they say otherwise. */
export class GroupNode {
  readonly id: number;
  readonly tree: GroupTree;
  readonly name: string;
  readonly path: string;
  readonly parent: GroupNode | undefined;
  readonly children = new Map<string, GroupNode>();
  readonly ref: GroupRef = new GroupView(this);
  removed = false;

  max = Infinity;
  high = Infinity;
  oomGroup = false;
  weight = 100;
  maxRunning = Infinity;
  labels = NO_LABELS;

  /** Its own tasks that have started and not ended. */
  readonly started = new StartedTasks();
  /** Started tasks that have a reserve. */
  readonly reserving = new Set<TaskRecord>();
  /** Includes tasks that have settled but still hold a slot. */
  tasks = 0;
  queued = 0;
  running = 0;
  blocked = 0;
  stalled = 0;
  slotsHeld = 0;
  readonly stalls: StallMeter;
  onEmpty: (() => void)[] | undefined;

  readonly capGate: Gate = {};
  readonly reserveGate: Gate = {};
  readonly highGate: Gate = {};

  processes: ProcessAccount | undefined;
  charged = 0;
  #peak = 0;
  readonly events = noEvents();
  readonly eventsLocal = noEvents();

  constructor(tree: GroupTree, id: number, name: string, parent: GroupNode | undefined) {
    this.tree = tree;
    this.id = id;
    this.name = name;
    this.parent = parent;
    this.path = parent?.parent ? `${parent.path}/${name}` : `/${name}`;
    this.stalls = new StallMeter(tree.clock.now());
  }

  get usage(): number {
    return this.charged + (this.processes?.usage ?? 0);
  }

  get peak(): number {
    return Math.max(this.#peak, this.processes?.peak ?? 0, this.usage);
  }

  /** This group or its nearest ancestor that has a memory limit. */
  get limiter(): GroupNode | undefined {
    return this.max < Infinity || this.high < Infinity ? this : this.parent?.limiter;
  }

  contains(other: GroupNode | undefined): boolean {
    while (other && other !== this) other = other.parent;
    return other === this;
  }

  /** This group, then each ancestor. */
  *ancestry(): Generator<GroupNode> {
    for (let node: GroupNode | undefined = this; node; node = node.parent) yield node;
  }

  /** This group and its descendants, parents first. */
  *subtree(): Generator<GroupNode> {
    yield this;
    for (const child of this.children.values()) yield* child.subtree();
  }

  /** This group and its descendants, children first. */
  *subtreeUpwards(): Generator<GroupNode> {
    for (const child of this.children.values()) yield* child.subtreeUpwards();
    yield this;
  }

  startedBelow(): TaskRecord[] {
    return [...this.subtree()].flatMap((node) => [...node.started]);
  }

  /** Adds bytes that the host thread accounts for, or with a negative number takes them off. */
  charge(bytes: number): void {
    for (let node: GroupNode | undefined = this; node; node = node.parent) {
      node.charged += bytes;
      if (node.processes) node.processes.charged = node.charged;
      node.#peak = Math.max(node.#peak, node.usage);
    }
  }

  record(event: keyof MemoryEvents): void {
    this.eventsLocal[event]++;
    for (const node of this.ancestry()) node.events[event]++;
  }

  count(queued: number, running: number, blocked: number, stalled: number, now: number): void {
    for (let node: GroupNode | undefined = this; node; node = node.parent) {
      node.queued += queued;
      node.running += running;
      node.blocked += blocked;
      node.stalled += stalled;
      let mask = 0;
      if (node.stalled > 0) mask |= STALL.memory.some | (node.stalled >= node.running ? STALL.memory.full : 0);
      if (node.queued > 0) mask |= STALL.slots.some | (node.running === 0 ? STALL.slots.full : 0);
      if (mask !== node.stalls.mask) node.stalls.set(mask, now);
    }
  }

  holdSlots(count: number): void {
    for (let node: GroupNode | undefined = this; node; node = node.parent) node.slotsHeld += count;
  }
}
