import { Heap } from '../core/heap.js';
import { type SchedTask, type TaskHolder, TaskList } from './task.js';

/** The tasks of one queue that have the same virtual time. */
class Bucket extends TaskList implements TaskHolder {
  readonly queue: Queue;
  vtime: number;
  heapIndex = -1;

  constructor(queue: Queue, vtime: number) {
    super();
    this.queue = queue;
    this.vtime = vtime;
  }

  remove(task: SchedTask): void {
    this.unlink(task);
    this.queue.length--;
    if (!this.head) this.queue.emptied(this);
  }
}

const earlier = (a: Bucket, b: Bucket) => a.vtime < b.vtime;

/** A dispatch queue. Every operation is constant in the tasks, and logarithmic in the distinct virtual times. */
export class Queue {
  length = 0;
  /** Whether the tasks now in it were inserted by virtual time. */
  byVtime = false;
  /** The only bucket, until two virtual times are in the queue at once. */
  readonly #single = new Bucket(this, 0);
  #many: { byVtime: Map<number, Bucket>; heap: Heap<Bucket> } | undefined;

  peek(): SchedTask | undefined {
    return (this.#many?.heap.peek() ?? this.#single).head;
  }

  add(task: SchedTask, vtime: number | undefined, first: boolean): void {
    const bucket = this.#bucketFor(vtime ?? 0);
    bucket.add(task, first);
    task.holder = bucket;
    this.length++;
    this.byVtime = vtime !== undefined;
  }

  #bucketFor(vtime: number): Bucket {
    const single = this.#single;
    if (this.length === 0) single.vtime = vtime;
    if (!this.#many) {
      if (single.vtime === vtime) return single;
      this.#many = { byVtime: new Map([[single.vtime, single]]), heap: new Heap(earlier) };
      this.#many.heap.place(single);
    }
    let bucket = this.#many.byVtime.get(vtime);
    if (!bucket) {
      bucket = new Bucket(this, vtime);
      this.#many.byVtime.set(vtime, bucket);
      this.#many.heap.place(bucket);
    }
    return bucket;
  }

  emptied(bucket: Bucket): void {
    if (!this.#many) return;
    this.#many.heap.remove(bucket);
    this.#many.byVtime.delete(bucket.vtime);
    if (this.length === 0) this.#many = undefined;
  }
}
