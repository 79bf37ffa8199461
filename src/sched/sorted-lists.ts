import type { TaskList } from './task.js';

/**
 * Lists in ascending order of a time, and then of a serial number. It is a binary heap whose keys lie side by side, so
 * that sorting reads none of the lists. An emptied list is therefore not looked for, but dropped when it comes up.
 */
export class SortedLists<List extends TaskList> {
  #lists: List[] = [];
  /** The time and serial number of each. */
  #keys: number[] = [];
  #emptied = 0;

  /** There must be one that is not empty. */
  first(): List {
    while (!this.#lists[0]!.head) this.#dropFirst();
    return this.#lists[0]!;
  }

  add(list: List, time: number, serial: number): void {
    let index = this.#lists.push(list) - 1;
    this.#keys.push(time, serial);
    for (; index > 0 && this.#follows((index - 1) >> 1, time, serial); index = (index - 1) >> 1) {
      this.#move((index - 1) >> 1, index);
    }
    this.#put(index, list, time, serial);
  }

  /** A list has become empty, and will stay so. */
  emptied(): void {
    if (++this.#emptied < 16 + this.#lists.length / 2) return;
    const [lists, keys] = [this.#lists, this.#keys];
    this.#lists = [];
    this.#keys = [];
    this.#emptied = 0;
    for (const [index, list] of lists.entries()) if (list.head) this.add(list, keys[2 * index]!, keys[2 * index + 1]!);
  }

  #dropFirst(): void {
    const keys = this.#keys;
    const list = this.#lists.pop()!;
    const serial = keys.pop()!;
    const time = keys.pop()!;
    const { length } = this.#lists;
    let index = 0;
    for (let child = 1; child < length; child = 2 * index + 1) {
      if (child + 1 < length && this.#follows(child, keys[2 * child + 2]!, keys[2 * child + 3]!)) child++;
      if (this.#follows(child, time, serial)) break;
      this.#move(child, index);
      index = child;
    }
    this.#put(index, list, time, serial);
    this.#emptied--;
  }

  #follows(index: number, time: number, serial: number): boolean {
    const own = this.#keys[2 * index]!;
    return own > time || (own === time && this.#keys[2 * index + 1]! > serial);
  }

  #move(from: number, to: number): void {
    this.#put(to, this.#lists[from]!, this.#keys[2 * from]!, this.#keys[2 * from + 1]!);
  }

  #put(index: number, list: List, time: number, serial: number): void {
    this.#lists[index] = list;
    this.#keys[2 * index] = time;
    this.#keys[2 * index + 1] = serial;
  }
}
