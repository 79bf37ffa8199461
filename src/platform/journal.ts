import { fstatSync, readSync, writeSync } from 'node:fs';
import type { Forest } from './forest.js';
import type { ProcessInfo } from './process-table.js';
import type { TreeSpec } from './tree.js';

// The journal is one line of JSON at the start of a nameless file. It tells the reaper what the host has left behind.

export interface JournalEntry {
  readonly spec: TreeSpec;
  readonly processes: Pick<ProcessInfo, 'pid' | 'start'>[];
}

export function writeJournal(fd: number, forest: Forest): void {
  const entries = [...forest.trees()].map(
    (tree): JournalEntry => ({
      spec: tree.spec,
      processes: tree.processes().map(({ pid, start }) => ({ pid, start })),
    }),
  );
  try {
    writeSync(fd, `${JSON.stringify(entries)}\n`, 0);
  } catch {
    // The disk is full. The reaper still has the markers.
  }
}

export function readJournal(fd: number): JournalEntry[] {
  try {
    const bytes = Buffer.alloc(fstatSync(fd).size);
    readSync(fd, bytes, 0, bytes.length, 0);
    return JSON.parse(bytes.toString().split('\n', 1)[0]!);
  } catch {
    return [];
  }
}
