import type { TaskRef } from './api.js';
import type { Entry } from './branches.js';

/** How many smaller reserves may overtake one that does not fit, before it is parked and holds the line. */
const MAX_OVERTAKES = 16;

/** The entry of the nearest group whose limit may be why a leaf's reserve does not fit. */
export function likelyLimit<State>(leaf: Entry<State>): Entry<State> {
  let entry = leaf.parent!;
  const { group } = entry.branch;
  const unused = entry.children!.size === 1 && group.memory.current === 0 && group.tasks.length === 0;
  if (unused && entry.parent) entry = entry.parent;
  while (entry.parent && entry.branch.group.memory.max === Infinity) entry = entry.parent;
  return entry;
}

/** Lets small reserves pass a large one that does not fit, but not for ever. */
export class ReserveTurns {
  #started = 0;
  /** For each leaf whose first task does not fit: how many reserves had started when that was first seen. */
  readonly #since = new WeakMap<object, number>();
  /** The task that each leaf last had parked. One at a time, so that priority still orders the rest. */
  readonly #parked = new WeakMap<object, TaskRef>();

  /** Whether a leaf's first task, which does not fit, should be dispatched all the same. */
  isDue(leaf: object): boolean {
    const parked = this.#parked.get(leaf);
    if (parked?.state === 'queued' && Number.isNaN(parked.startedAt)) return false;
    if (!this.#since.has(leaf)) this.#since.set(leaf, this.#started);
    return this.#started - this.#since.get(leaf)! >= MAX_OVERTAKES;
  }

  taken(leaf: object, task: TaskRef, fits: boolean): void {
    this.#since.delete(leaf);
    if (fits) this.#started++;
    else this.#parked.set(leaf, task);
  }

  enqueued(leaf: object, task: TaskRef): void {
    if (this.#parked.get(leaf) === task) this.#parked.delete(leaf);
  }
}
