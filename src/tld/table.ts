import { StructOpsError } from '../core/errors.js';
import { conflict, type Key, MAX_DATA_BYTES, MAX_KEYS, padded, tooBig, tooMany } from './keys.js';

// The layout is public: see docs/task-local-data.md.
export const PAGE_BYTES = 4096;
export const HEADER_BYTES = 8;
const ENTRY_BYTES = 64;
const NAME_BYTES = 60;
/** How long to wait for another thread to finish its entry. It may have been terminated in the middle. */
const PATIENCE_MS = 2000;

interface Entry {
  readonly shape: number;
  /** Of its value in the data page. */
  readonly offset: number;
}

const shapeOf = (key: Key) => key.code | (key.size << 16);

/** The names, types and places of task-local values. Threads may add to it at once. Its contents are not trusted. */
export class KeyTable {
  readonly bytes: Buffer;
  readonly #words: Int32Array;
  readonly #entries = new Map<string, Entry>();
  #count = 0;
  #used = 0;

  constructor(buffer: ArrayBufferLike = new SharedArrayBuffer(PAGE_BYTES)) {
    this.bytes = Buffer.from(buffer, 0, PAGE_BYTES);
    this.#words = new Int32Array(buffer, 0, PAGE_BYTES / 4);
  }

  /** Reads the entries that are new. False if it met one that is unfinished or makes no sense. */
  #catchUp(): boolean {
    while (this.#count < Atomics.load(this.#words, 0)) {
      if (this.#count === MAX_KEYS) return false;
      const at = 4 + this.#count * ENTRY_BYTES;
      const shape = Atomics.load(this.#words, (at + NAME_BYTES) / 4);
      const size = shape >>> 16;
      if (size === 0 || this.#used + padded(size) > MAX_DATA_BYTES) return false;
      const name = this.bytes.toString('utf8', at, at + NAME_BYTES).split('\0', 1)[0]!;
      if (!this.#entries.has(name)) this.#entries.set(name, { shape, offset: HEADER_BYTES + this.#used });
      this.#used += padded(size);
      this.#count++;
    }
    return true;
  }

  /** Where the key's value is, if the table has it with that type. It never waits. */
  find(key: Key): number | undefined {
    if (!this.#entries.has(key.name)) this.#catchUp();
    const entry = this.#entries.get(key.name);
    return entry?.shape === shapeOf(key) ? entry.offset : undefined;
  }

  /** Where the key's value is, after adding it if need be. */
  ensure(key: Key): number {
    for (let giveUpAt: number | undefined; ; ) {
      const complete = this.#entries.has(key.name) || this.#catchUp();
      const entry = this.#entries.get(key.name);
      if (entry && entry.shape !== shapeOf(key)) throw conflict(key);
      if (entry) return entry.offset;
      if (complete && this.#append(key)) continue;
      giveUpAt ??= Date.now() + PATIENCE_MS;
      if (Date.now() > giveUpAt) throw new StructOpsError('EIO', 'The table of task-local keys is damaged');
      if (!complete) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }

  /** False if another thread took the place first. */
  #append(key: Key): boolean {
    const count = this.#count;
    if (count === MAX_KEYS) throw tooMany();
    if (this.#used + padded(key.size) > MAX_DATA_BYTES) throw tooBig();
    if (Atomics.compareExchange(this.#words, 0, count, count + 1) !== count) return false;
    const at = 4 + count * ENTRY_BYTES;
    this.bytes.write(key.name, at);
    // The shape goes last: it is what tells readers that the entry is whole.
    Atomics.store(this.#words, (at + NAME_BYTES) / 4, shapeOf(key));
    return true;
  }
}
