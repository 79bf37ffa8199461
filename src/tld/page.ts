import { readSync, writeSync } from 'node:fs';
import { inspect } from 'node:util';
import { type Key, keysOf, type TldKeys } from './keys.js';
import { HEADER_BYTES, KeyTable, PAGE_BYTES } from './table.js';
import { aim, Page, setterFor, type Values } from './values.js';

/** The policy's side of a task's data. */
export interface PageReader {
  /** A copy of the values, or `undefined` if the task has used none of these keys. */
  read<T>(keys: TldKeys<T>): T | undefined;
}

const BLANK = new Page();
const OWNER = Symbol('owner');
type Owned = Values & { readonly [OWNER]: PageWriter };

/** `stamp` is the one that the page must have. Without it, any but 0 will do. */
export function readPage<T>(table: KeyTable, page: Page, keys: TldKeys<T>, stamp?: number): T | undefined {
  const found = page.stamp;
  if (found === 0 || (stamp !== undefined && found !== stamp)) return undefined;
  const placed = keysOf(keys).map((key) => ({ key, offset: table.find(key) }));
  if (placed.every(({ offset }) => offset === undefined)) return undefined;
  const entries = placed.map(({ key, offset }) => [key.name, (offset ? page : BLANK).read(key, offset ?? 0)]);
  // The worker may have gone on to its next job meanwhile.
  return page.stamp === found ? (Object.fromEntries(entries) as T) : undefined;
}

/** The same for a process, whose file holds its key table and then its data page. */
export function readPageFile<T>(fd: number, keys: TldKeys<T>, stamp?: number): T | undefined {
  const bytes = new Uint8Array(2 * PAGE_BYTES);
  try {
    readSync(fd, bytes, 0, bytes.length, 0);
  } catch {
    return undefined;
  }
  return readPage(new KeyTable(bytes.buffer), new Page(bytes.buffer, PAGE_BYTES), keys, stamp);
}

function showValues(this: object): object {
  return { ...this };
}

/** Jobs share their accessors, or each job's values would have a new shape and a store would never be optimised. */
const accessors = new WeakMap<KeyTable, WeakMap<object, PropertyDescriptorMap>>();

/** One job's side of its data. */
export class PageWriter implements PageReader {
  #page: Page;
  readonly #table: KeyTable;
  readonly #views = new Map<unknown, object>();
  #lastKeys: unknown = this;
  #lastValues: unknown;
  #fd: number | undefined;

  /**
   * The page is zeroed and given the stamp, or without one is taken as it is. If the table is in a file, the page is a
   * copy of what follows it there, and each change is written through.
   */
  constructor(table: KeyTable, page: Page, stamp: number | undefined) {
    this.#table = table;
    this.#page = page;
    this.#fd = table.fd;
    if (stamp !== undefined) {
      // No reader must take the previous job's values for this one's, or these zeroes for that job's.
      page.stamp = 0;
      page.bytes.fill(0);
      this.#flush(0, PAGE_BYTES);
    }
    page.stamp = stamp ?? 1;
    this.#flush(0, HEADER_BYTES);
  }

  values<T>(keys: TldKeys<T>): T {
    if (keys !== this.#lastKeys) this.#switchTo(keys);
    return this.#lastValues as T;
  }

  #switchTo(keys: TldKeys<unknown>): void {
    if (!this.#views.has(keys)) this.#views.set(keys, this.#bind(keys));
    this.#lastValues = this.#views.get(keys);
    this.#lastKeys = keys;
  }

  #bind(keys: TldKeys<unknown>): object {
    const known = accessors.get(this.#table) ?? new WeakMap();
    if (!known.has(keys)) {
      const named = keysOf(keys).map((key) => [key.name, this.#accessor(key)]);
      const descriptors = { ...Object.fromEntries(named), [inspect.custom]: { value: showValues } };
      accessors.set(this.#table, known.set(keys, descriptors));
    }
    const values = Object.defineProperty({}, OWNER, { value: this });
    aim(values, this.#page);
    return Object.preventExtensions(Object.defineProperties(values, known.get(keys)!));
  }

  #accessor(key: Key): PropertyDescriptor {
    const offset = this.#table.ensure(key);
    const store = setterFor(key, offset);
    function get(this: Owned) {
      return this[OWNER].#page.read(key, offset);
    }
    function storeAndFlush(this: Owned, value: unknown) {
      store.call(this, value);
      this[OWNER].#flush(offset, key.size);
    }
    return { enumerable: true, get, set: this.#table.fd === undefined ? store : storeAndFlush };
  }

  #flush(offset: number, size: number): void {
    if (this.#fd !== undefined) writeSync(this.#fd, this.#page.bytes, offset, size, PAGE_BYTES + offset);
  }

  read<T>(keys: TldKeys<T>): T | undefined {
    return readPage(this.#table, this.#page, keys);
  }

  /** The job has ended. What it still writes must not reach the next job's page. */
  detach(): void {
    this.#page = new Page(this.#page.bytes.slice().buffer);
    for (const values of this.#views.values()) aim(values, this.#page);
    this.#fd = undefined;
  }
}

/** A page that nobody else writes to. */
export const privatePage = (table = new KeyTable()): PageWriter => new PageWriter(table, new Page(), undefined);

/** The page in a file, with whatever an earlier program of the same task has left there. */
export function filePage(fd: number): PageWriter {
  const page = new Page();
  readSync(fd, page.bytes, 0, PAGE_BYTES, PAGE_BYTES);
  return new PageWriter(KeyTable.inFile(fd), page, undefined);
}
