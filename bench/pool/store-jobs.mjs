// Loops of stores, for the benchmark of task-local data. Each gives the nanoseconds that one store took.
import { defineTldKeys } from 'structops/job';

const keys = defineTldKeys({ progress: 'f64', critical: 'bool' });
const array = new Float64Array(new SharedArrayBuffer(4096));

function timed(loop, count, target, read) {
  const began = performance.now();
  loop(count, target);
  const ms = performance.now() - began;
  if (read() !== (count - 1) / 2) throw new Error('The last store was lost');
  return (1e6 * ms) / count;
}

function intoArray(count, target) {
  for (let step = 0; step < count; step++) target[1] = step / 2;
}

function intoValues(count, values) {
  for (let step = 0; step < count; step++) values.progress = step / 2;
}

function throughContext(count, ctx) {
  for (let step = 0; step < count; step++) ctx.tld(keys).progress = step / 2;
}

export const typedArray = (count) => timed(intoArray, count, array, () => array[1]);
export const kept = (count, ctx) => timed(intoValues, count, ctx.tld(keys), () => ctx.tld(keys).progress);
export const lookedUp = (count, ctx) => timed(throughContext, count, ctx, () => ctx.tld(keys).progress);
