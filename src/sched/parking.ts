import { Heap } from '../core/heap.js';
import type { Gate, GroupNode } from '../groups/node.js';
import type { TaskRecord } from '../groups/task-record.js';
import { Place, type SchedTask, type TaskHolder, TaskList } from './task.js';

/** Parked tasks that the same gates hold back, so that they can move from one gate to the next together. */
class Line extends TaskList implements TaskHolder {
  readonly #parking: Parking;
  readonly key: string;
  gate: Gate;
  heapIndex = -1;

  constructor(parking: Parking, key: string, gate: Gate) {
    super();
    this.#parking = parking;
    this.key = key;
    this.gate = gate;
  }

  remove(task: SchedTask): void {
    this.unlink(task);
    this.#parking.shortened(this);
  }
}

const earlier = (a: Line, b: Line) => a.head!.ticket < b.head!.ticket;

/** What a group's tasks use or have been promised. */
function committed(group: GroupNode): number {
  let bytes = group.usage;
  for (const task of group.reserving) bytes += Math.max(0, task.reserve - task.memory);
  return bytes;
}

/** A group above `high` with no task at all is let through, or memory that nothing frees would stop it for good. */
const isThrottled = (group: GroupNode) =>
  group.high < Infinity && group.usage > group.high && group.running + group.blocked > 0;

/** Decides what may start, and keeps the dispatched tasks that may not, in the order of their dispatch. */
export class Parking {
  /** The last group whose memory held something back. Nobody is told when memory is freed, so someone must look. */
  shortOfMemory: GroupNode | undefined;
  readonly #lines = new Map<string, Line>();
  readonly #waiting = new Map<Gate, Heap<Line>>();
  /** Gates that may have opened. */
  readonly #stirred = new Set<Gate>();
  #lastTicket = 0;

  groupBlocker(group: GroupNode, isNew = true): Gate | undefined {
    for (let node: GroupNode | undefined = group; node; node = node.parent) {
      if (node.slotsHeld >= node.maxRunning) return node.capGate;
      if (isNew && isThrottled(node)) {
        this.shortOfMemory = node;
        return node.highGate;
      }
    }
    return undefined;
  }

  blocker(task: TaskRecord, ticket = Infinity): Gate | undefined {
    const isNew = task.startedAt === undefined;
    const gate = this.groupBlocker(task.group, isNew);
    if (gate || !isNew) return gate;
    const { pool, reserve } = task;
    if (pool?.full) return pool;
    if (reserve === 0) return undefined;
    for (const node of task.group.ancestry()) {
      // Small reserves wait behind a large one that was parked first, or they could starve it.
      const first = this.#waiting.get(node.reserveGate)?.peek()?.head?.ticket ?? Infinity;
      if (first < ticket || (node.max < Infinity && committed(node) + reserve > node.max)) {
        this.shortOfMemory = node;
        return node.reserveGate;
      }
    }
    return undefined;
  }

  park(task: SchedTask, gate: Gate): void {
    const key = `${task.group.id} ${task.pool?.id} ${task.reserve > 0} ${task.startedAt === undefined}`;
    const line = this.#lines.get(key) ?? new Line(this, key, gate);
    this.#lines.set(key, line);
    line.add(task, false);
    task.holder = line;
    task.place = Place.parked;
    task.ticket = ++this.#lastTicket;
    this.#wait(line, line.gate);
  }

  #wait(line: Line, gate: Gate): void {
    const heap = this.#waiting.get(gate) ?? new Heap(earlier);
    this.#waiting.set(gate, heap);
    line.gate = gate;
    heap.place(line);
  }

  #leave(line: Line): void {
    const heap = this.#waiting.get(line.gate)!;
    heap.remove(line);
    if (heap.size === 0) this.#waiting.delete(line.gate);
  }

  shortened(line: Line): void {
    this.#stirred.add(line.gate);
    if (line.head) {
      this.#wait(line, line.gate);
    } else {
      this.#leave(line);
      this.#lines.delete(line.key);
    }
  }

  /** A task has stopped, so whatever it was in the way of may start. */
  stirAround(task: TaskRecord): void {
    if (this.#waiting.size === 0) return;
    if (task.pool) this.#stirred.add(task.pool);
    for (const node of task.group.ancestry()) this.stirGroup(node);
  }

  stirGroup({ capGate, reserveGate, highGate }: GroupNode): void {
    for (const gate of [capGate, reserveGate, highGate]) this.stir(gate);
  }

  stir(gate: Gate): void {
    if (this.#waiting.has(gate)) this.#stirred.add(gate);
  }

  stirMemory(): void {
    for (const gate of this.#waiting.keys()) if (gate.byMemory) this.#stirred.add(gate);
  }

  /** The parked task that was dispatched first among those that can start now. */
  first(): SchedTask | undefined {
    if (this.#stirred.size === 0) return undefined;
    let best: SchedTask | undefined;
    for (const gate of this.#stirred) {
      const task = this.#firstAt(gate);
      if (!task) this.#stirred.delete(gate);
      else if (!best || task.ticket < best.ticket) best = task;
    }
    return best;
  }

  #firstAt(gate: Gate): SchedTask | undefined {
    for (let line = this.#waiting.get(gate)?.peek(); line; line = this.#waiting.get(gate)?.peek()) {
      const task = line.head!;
      const blocker = this.blocker(task, task.ticket);
      if (!blocker) return task;
      if (blocker === gate) break;
      this.#leave(line);
      this.#wait(line, blocker);
    }
    return undefined;
  }
}
