import type { PageReader } from '../tld/page.js';
import { type Gate, type GroupNode, NO_LABELS } from './node.js';
import type { BranchRecord, Labels, TaskKind, TaskRef, TaskState } from './types.js';
import { TaskView } from './views.js';

const MAX_BRANCH_RECORDS = 16;
const MAX_MARK = 200;

/** A pool, as something that tasks wait for. */
export interface PoolGate extends Gate {
  readonly id: number;
  readonly full: boolean;
}

/** What the scheduler and the memory governor know of a task, and can do to it. */
export abstract class TaskRecord {
  readonly id: number;
  readonly group: GroupNode;
  readonly ref: TaskRef = new TaskView(this);
  name: string;
  labels: Labels = NO_LABELS;
  state: TaskState = 'queued';
  priority = 0;
  oomScoreAdj = 0;
  deadline: number | undefined = undefined;
  reserve = 0;
  attempt = 1;
  retriesLeft = 0;
  queuedAt: number;
  startedAt: number | undefined = undefined;
  /** Its place among its group's started tasks, or -1. */
  startedIndex = -1;
  victim = false;
  /** Whether it is waiting for memory. */
  #stalled = false;
  /** Most tasks just queue, run and end, so the ring is made only at the first step off that path. */
  #records: BranchRecord[] | undefined = undefined;
  #startedBy: string | undefined = undefined;
  #endedAt: number | undefined = undefined;

  constructor(group: GroupNode, name: string) {
    this.id = ++group.tree.lastTaskId;
    this.group = group;
    this.name = name;
    this.queuedAt = group.tree.clock.now();
  }

  abstract get kind(): TaskKind;
  abstract get memory(): number;
  abstract get growth(): number;
  /** Whether it has been told to end. */
  abstract get exiting(): boolean;
  /** It has been given a slot, for the first time or again. */
  abstract run(): void;
  /** Ends this attempt with `error`, which must not reach the caller before `reported` resolves. */
  abstract oomKill(error: Error, policy: string, reported: Promise<void>): void;
  /** The scheduler is done with it. */
  abstract retired(): void;

  get pid(): number | undefined {
    return undefined;
  }
  get pool(): PoolGate | undefined {
    return undefined;
  }
  get preemptible(): boolean {
    return false;
  }
  get page(): PageReader | undefined {
    return undefined;
  }
  get settled(): boolean {
    return this.state === 'done' || this.state === 'failed';
  }
  pids(): number[] {
    return [];
  }
  /** A preemptible task has lost its slot. */
  suspend(): void {}
  /** Brings `memory` up to date, where the host thread has to ask for it. */
  measure(): Promise<void> | undefined {
    return undefined;
  }

  set stalled(stalled: boolean) {
    if (stalled === this.#stalled) return;
    this.#stalled = stalled;
    if (this.state === 'running') this.group.count(0, 0, 0, stalled ? 1 : -1, this.group.tree.clock.now());
  }

  /** Makes a new task count in its group. */
  enter(): void {
    this.group.tree.add(this);
    this.group.count(1, 0, 0, 0, this.queuedAt);
    this.#announce(undefined, this.queuedAt);
  }

  moveTo(to: TaskState, now: number, policy?: string, detail?: { slot?: number; error?: unknown }): void {
    const from = this.state;
    const first = to === 'running' && this.startedAt === undefined;
    const last = to === 'done' || to === 'failed';
    if (this.#records || !(first || (last && !policy))) this.#remember({ from, to, time: now, policy });
    this.state = to;
    if (first) this.#start(now, policy);
    else if (last) this.#endedAt = now;
    else if (to === 'queued') this.queuedAt = now;
    const change = (state: TaskState) => Number(to === state) - Number(from === state);
    this.group.count(
      change('queued'),
      change('running'),
      change('blocked'),
      this.#stalled ? change('running') : 0,
      now,
    );
    this.#announce(from, now, detail);
  }

  #start(now: number, policy: string | undefined): void {
    this.startedAt = now;
    this.#startedBy = policy;
    this.group.started.add(this);
    if (this.reserve > 0) for (const node of this.group.ancestry()) node.reserving.add(this);
  }

  /** This attempt is over, and holds no memory that its group should plan for. */
  protected endAttempt(): void {
    this.stalled = false;
    if (this.startedAt === undefined) return;
    this.group.started.delete(this);
    if (this.reserve > 0) for (const node of this.group.ancestry()) node.reserving.delete(this);
  }

  /** The next time that it runs is a first time again. */
  protected forgetStart(): void {
    this.#records ??= this.#derivedRecords();
    this.startedAt = undefined;
  }

  #announce(previous: TaskState | undefined, time: number, detail?: object): void {
    const { streams } = this.group.tree;
    if (!streams.wanted.task) return;
    const { id, name, kind, labels, attempt, state } = this;
    const task = { id, name, kind, group: this.group.path, labels, attempt };
    streams.emit('task', { task, state, previous, time, ...detail });
  }

  mark(label: string): void {
    const { state } = this;
    this.#remember({ from: state, to: state, time: this.group.tree.clock.now(), mark: label.slice(0, MAX_MARK) });
  }

  #remember({ policy, ...record }: BranchRecord): void {
    this.#records ??= this.#derivedRecords();
    const full = this.#records.push(policy === undefined ? record : { ...record, policy }) > MAX_BRANCH_RECORDS;
    if (full) this.#records.shift();
  }

  #derivedRecords(): BranchRecord[] {
    const records: BranchRecord[] = [{ from: undefined, to: 'queued', time: this.queuedAt }];
    if (this.startedAt !== undefined) {
      const policy = this.#startedBy;
      records.push({ from: 'queued', to: 'running', time: this.startedAt, ...(policy !== undefined && { policy }) });
    }
    if (this.settled) records.push({ from: records.at(-1)!.to, to: this.state, time: this.#endedAt! });
    return records;
  }

  /** Newest first. */
  branchRecords(limit = MAX_BRANCH_RECORDS): BranchRecord[] {
    return (this.#records ?? this.#derivedRecords())
      .toReversed()
      .slice(0, limit)
      .map((record) => ({ ...record }));
  }
}
