import { readFileSync } from 'node:fs';
import { vi } from 'vitest';

/** A process's state letter, such as `T` for stopped. `undefined` once it has ended. */
export function stateOf(pid: number) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const state = stat[stat.lastIndexOf(')') + 2];
    return state === 'Z' || state === 'X' ? undefined : state;
  } catch {
    return undefined;
  }
}

export const isAlive = (pid: number) => stateOf(pid) !== undefined;

/** Waits for a condition that has no event, such as the state of someone else's process. */
export const until = <T>(condition: () => T, timeout = 20_000) => vi.waitUntil(condition, { timeout, interval: 5 });
