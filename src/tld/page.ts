import { readSync, writeSync } from 'node:fs';
import { type Key, keysOf, type TldKeys } from './keys.js';
import { HEADER_BYTES, KeyTable, PAGE_BYTES } from './table.js';
import { readValue, setterFor, type Window } from './values.js';

// A data page begins with a stamp: 0 until a job asks for it, and then that job's number on its worker.

/** The policy's side of a task's data. */
export interface PageReader {
  /** A copy of the values, or `undefined` if the task has used none of these keys. */
  read<T>(keys: TldKeys<T>): T | undefined;
}

const blankView = () => new DataView(new ArrayBuffer(PAGE_BYTES));

/** `stamp` is the one that the page must have. Without it, any but 0 will do. */
export function readPage<T>(table: KeyTable, page: DataView, keys: TldKeys<T>, stamp?: number): T | undefined {
  const found = page.getUint32(0, true);
  if (found === 0 || (stamp !== undefined && found !== stamp)) return undefined;
  const placed = keysOf(keys).map((key) => ({ key, offset: table.find(key) }));
  if (placed.every(({ offset }) => offset === undefined)) return undefined;
  const entries = placed.map(({ key, offset }) => [
    key.name,
    offset === undefined ? readValue(blankView(), 0, key) : readValue(page, offset, key),
  ]);
  return Object.fromEntries(entries) as T;
}

/** The same for a process, whose file holds its key table and then its data page. */
export function readPageFile<T>(fd: number, keys: TldKeys<T>, stamp?: number): T | undefined {
  const bytes = new Uint8Array(2 * PAGE_BYTES);
  try {
    readSync(fd, bytes, 0, bytes.length, 0);
  } catch {
    return undefined;
  }
  return readPage(new KeyTable(bytes.buffer), new DataView(bytes.buffer, PAGE_BYTES), keys, stamp);
}

/** One job's side of its data. */
export class PageWriter implements PageReader {
  readonly #table: KeyTable;
  readonly #window: Window;
  readonly #views = new Map<unknown, unknown>();
  #fd: number | undefined;

  /** With `fd`, the table and the page are private, and each change is copied to that file. */
  constructor(table: KeyTable, page: ArrayBufferLike, stamp: number, fd?: number) {
    this.#table = table;
    this.#window = { view: new DataView(page, 0, PAGE_BYTES) };
    this.#fd = fd;
    // The stamp goes last, so that no reader takes the previous job's values for this one's.
    new Uint8Array(page, HEADER_BYTES, PAGE_BYTES - HEADER_BYTES).fill(0);
    this.#flush(HEADER_BYTES, PAGE_BYTES - HEADER_BYTES);
    this.#window.view.setUint32(0, stamp, true);
    this.#flush(0, HEADER_BYTES);
  }

  values<T>(keys: TldKeys<T>): T {
    let values = this.#views.get(keys);
    if (!values) {
      values = this.#bind(keysOf(keys));
      this.#views.set(keys, values);
    }
    return values as T;
  }

  #bind(keys: readonly Key[]): object {
    const window = this.#window;
    const isNew = keys.some((key) => this.#table.find(key) === undefined);
    const descriptors = keys.map((key): [string, PropertyDescriptor] => {
      const offset = this.#table.ensure(key);
      const store = setterFor(key, offset, window);
      const storeAndFlush = (value: unknown) => {
        store(value);
        this.#flush(offset, key.size);
      };
      const get = () => readValue(window.view, offset, key);
      return [key.name, { enumerable: true, get, set: this.#fd === undefined ? store : storeAndFlush }];
    });
    if (isNew && this.#fd !== undefined) writeSync(this.#fd, this.#table.bytes, 0, PAGE_BYTES, 0);
    return Object.preventExtensions(Object.defineProperties({}, Object.fromEntries(descriptors)));
  }

  #flush(offset: number, size: number): void {
    if (this.#fd !== undefined) writeSync(this.#fd, this.#window.view, offset, size, PAGE_BYTES + offset);
  }

  read<T>(keys: TldKeys<T>): T | undefined {
    return readPage(this.#table, this.#window.view, keys);
  }

  /** The job has ended. What it still writes must not reach the next job's page. */
  detach(): void {
    this.#window.view = blankView();
    this.#fd = undefined;
  }
}

/** A page that nobody else writes to. */
export const privatePage = (table = new KeyTable(), fd?: number): PageWriter =>
  new PageWriter(table, new ArrayBuffer(PAGE_BYTES), 1, fd);
