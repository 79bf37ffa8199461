// What the plain scripts that run under the guest kernel share with the other tests.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** The error that a task or promise fails with. */
export const failureOf = (task) =>
  task.then(
    (value) => Promise.reject(new Error(`It should have failed, but gave ${JSON.stringify(value)}`)),
    (error) => error,
  );

/** A process's state letter, such as `T` for stopped. `undefined` once it has ended. */
export function stateOf(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const state = stat[stat.lastIndexOf(')') + 2];
    return state === 'Z' || state === 'X' ? undefined : state;
  } catch {
    return undefined;
  }
}

export const isAlive = (pid) => stateOf(pid) !== undefined;

/** Waits for a condition that has no event, such as the state of someone else's process. */
export async function until(condition, timeout = 20_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${condition}`);
    await sleep(5);
  }
}

/** The same without letting the event loop turn. */
export function blockUntil(condition, timeout = 20_000) {
  const deadline = performance.now() + timeout;
  const idle = new Int32Array(new SharedArrayBuffer(4));
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`Timed out waiting for ${condition}`);
    Atomics.wait(idle, 0, 0, 5);
  }
}

/** A figure of /proc/PID/status, in bytes. */
export const statusOf = (pid, name) =>
  1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);
