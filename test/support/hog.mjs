import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';

export const MiB = 2 ** 20;
export const HOG = fileURLToPath(new URL('../fixtures/hog.mjs', import.meta.url));

/** Gives a function that reads the next line of a stream, or `undefined` at its end. */
export function linesOf(stream) {
  const lines = createInterface({ input: stream })[Symbol.asyncIterator]();
  return async () => (await lines.next()).value;
}

/**
 * Starts the hog as a task. `script` is a shell script in which `"$@"` runs it. `tell` resolves with the hog's pid when
 * the order has been carried out, or with `undefined` if the task ended first.
 */
export function startHog(group, { script, ...options } = {}) {
  const input = new PassThrough();
  const [command, ...args] = [...(script ? ['sh', '-c', script, 'sh'] : []), process.execPath, HOG];
  const task = group.spawn(command, args, { input, ...options });
  const nextLine = linesOf(task.stdout);
  async function tell(order) {
    input.write(`${order}\n`);
    const line = await nextLine();
    return line === undefined ? undefined : Number(line.split(' ')[1]);
  }
  return { task, tell, nextLine };
}

/** A hog that is holding this much already. */
export async function holding(group, mib, options) {
  const hog = startHog(group, options);
  const pid = await hog.tell(mib);
  if (pid === undefined) await hog.task;
  return { ...hog, pid };
}

/** Grows until it is killed, or far past any limit in these tests, where it exits. */
export const leak = (group, options, rate = Infinity) =>
  group.spawn(process.execPath, [HOG, `700@${rate}`, 'exit'], options);
