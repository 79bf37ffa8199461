import { SortedLists } from './sorted-lists.js';
import { type SchedTask, type TaskHolder, TaskList } from './task.js';

/** How many virtual times are remembered, so that tasks with a few distinct ones share a bucket for each. */
const RECENT = 32;

/** Tasks that follow each other in a queue, and have the same virtual time. */
class Bucket extends TaskList implements TaskHolder {
  readonly queue: Queue;
  vtime: number;

  constructor(queue: Queue, vtime: number) {
    super();
    this.queue = queue;
    this.vtime = vtime;
  }

  remove(task: SchedTask): void {
    this.unlink(task);
    this.queue.length--;
    if (!this.head) this.queue.emptied();
  }
}

/** A dispatch queue. Every operation takes constant time while it has few virtual times, and logarithmic with many. */
export class Queue {
  length = 0;
  /** Whether the tasks now in it were inserted by virtual time. */
  byVtime = false;
  /** The only bucket, until two virtual times are in the queue at once. */
  readonly #single = new Bucket(this, 0);
  /** In `recent`, each is the last bucket of its virtual time. */
  #many: { sorted: SortedLists<Bucket>; recent: (Bucket | undefined)[]; serial: number } | undefined = undefined;

  peek(): SchedTask | undefined {
    return (this.#many?.sorted.first() ?? this.#single).head;
  }

  add(task: SchedTask, vtime: number | undefined, first: boolean): void {
    const bucket = this.#bucketFor(vtime ?? 0, first);
    bucket.add(task, first);
    task.holder = bucket;
    this.length++;
    this.byVtime = vtime !== undefined;
  }

  #bucketFor(vtime: number, first: boolean): Bucket {
    const single = this.#single;
    if (this.length === 0) single.vtime = vtime;
    if (!this.#many) {
      if (single.vtime === vtime) return single;
      this.#many = { sorted: new SortedLists(), recent: new Array(RECENT).fill(undefined), serial: 0 };
      this.#many.sorted.add(single, single.vtime, 0);
    }
    const many = this.#many;
    const last = many.recent[vtime & (RECENT - 1)];
    if (!first && last?.head && last.vtime === vtime) return last;
    const bucket = new Bucket(this, vtime);
    many.serial++;
    many.sorted.add(bucket, vtime, first ? -many.serial : many.serial);
    if (!first) many.recent[vtime & (RECENT - 1)] = bucket;
    return bucket;
  }

  /** One of its buckets has become empty. */
  emptied(): void {
    if (this.length === 0) this.#many = undefined;
    else this.#many?.sorted.emptied();
  }
}
