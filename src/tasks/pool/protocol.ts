import { readSync, writeSync } from 'node:fs';
import { PAGE_BYTES } from '../../tld/table.js';

// Jobs are numbered on each worker. A worker runs one at a time, and sends each result before it starts the next.

export const RUN = 0;
export const ABORT = 1;

/** Jobs with consecutive numbers, and their exports unless all are the default. */
export type Request =
  | readonly [type: typeof RUN, first: number, inputs: unknown[], names: string[] | null]
  | readonly [type: typeof ABORT, job: number];

export const Reply = {
  value: 0,
  error: 1,
  skipped: 2,
  mark: 3,
  loaded: 4,
  unloadable: 5,
  crashed: 6,
  memory: 7,
} as const;
export type ReplyType = (typeof Reply)[keyof typeof Reply];

/** `ms` is how long the job ran. */
export type SendReply = (type: ReplyType, job: number, value: unknown, ms: number) => void;

export interface WorkerSetup {
  readonly module: string;
  readonly workerData: unknown;
  /** Whether a thread should say what it holds after each job. */
  readonly reportMemory: boolean;
}

const STARTED = 0;
const RECALLED = 1;

/**
 * Two numbers that both sides can reach while the worker is busy. The worker writes the job that it is about to start
 * and then reads how far jobs are recalled; the host does the reverse. So at least one of them sees the other's word.
 */
export abstract class Claims {
  #knownRecalled = 0;

  protected abstract read(word: number): number;
  protected abstract write(word: number, value: number): void;

  get started(): number {
    return this.read(STARTED);
  }

  /** False if the job must be skipped. */
  claim(job: number): boolean {
    if (job <= this.#knownRecalled) return false;
    this.write(STARTED, job);
    this.#knownRecalled = this.read(RECALLED);
    return job > this.#knownRecalled;
  }

  /** No job after the one that this gives will start. That one itself may have, or may be reported as skipped. */
  recall(upTo: number): number {
    this.write(RECALLED, upTo);
    return this.started;
  }
}

export class SharedClaims extends Claims {
  readonly words: Int32Array;

  constructor(words: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {
    super();
    this.words = words;
  }

  protected read(word: number): number {
    return Atomics.load(this.words, word);
  }

  protected write(word: number, value: number): void {
    Atomics.store(this.words, word, value);
  }
}

/** A process keeps the words in its page file, after the key table and the data. */
export class FileClaims extends Claims {
  readonly #fd: number;
  readonly #word = new Int32Array(1);

  constructor(fd: number) {
    super();
    this.#fd = fd;
  }

  protected read(word: number): number {
    return readSync(this.#fd, this.#word, 0, 4, 2 * PAGE_BYTES + 4 * word) === 4 ? this.#word[0]! : 0;
  }

  protected write(word: number, value: number): void {
    this.#word[0] = value;
    writeSync(this.#fd, this.#word, 0, 4, 2 * PAGE_BYTES + 4 * word);
  }
}
