import type { TaskEvent, TaskState } from '../groups/types.js';
import type { OomEvent } from '../memory/oom-ops.js';

/** A stretch of time that a task spent in one state. Times are epoch milliseconds. */
export interface Stretch {
  readonly type: 'stretch';
  readonly task: TaskEvent['task'];
  readonly state: TaskState;
  readonly slot: number | undefined;
  readonly time: number;
  /** Unless it is still going on: when it ended, what the task became, and the code of a failure. */
  end?: { readonly time: number; readonly state: TaskState; readonly error: string | undefined };
}

/** A point at which a curve changed. */
export interface Point {
  readonly type: 'point';
  readonly curve: string;
  readonly unit: 'bytes' | 'tasks';
  readonly time: number;
  readonly value: number;
}

/** An OOM, at the time when it was settled. */
export interface Oom {
  readonly type: 'oom';
  readonly time: number;
  readonly event: OomEvent;
}

export type Entry = Stretch | Point | Oom;

/** The same clock as that of the runtime's events. */
export const now = () => performance.timeOrigin + performance.now();

/** Keeps the newest entries. */
export class Ring {
  dropped = 0;
  readonly #capacity: number;
  readonly #entries: Entry[] = [];

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  add(entry: Entry): void {
    if (this.#entries.length < this.#capacity) this.#entries.push(entry);
    else this.#entries[this.dropped++ % this.#capacity] = entry;
  }

  /** Oldest first. */
  toArray(): Entry[] {
    const oldest = this.dropped % this.#capacity;
    return this.#entries.slice(oldest).concat(this.#entries.slice(0, oldest));
  }
}
