// Loops of stores, for the benchmark of task-local data. Each gives the nanoseconds that one store took.
import { defineTldKeys } from 'structops/job';

const keys = defineTldKeys({ progress: 'f64', critical: 'bool' });
const array = new Float64Array(new SharedArrayBuffer(4096));

function timed(loop, count, target) {
  const began = performance.now();
  const last = loop(count, target);
  const ms = performance.now() - began;
  if (last !== (count - 1) / 2) throw new Error('The last store was lost');
  return (1e6 * ms) / count;
}

function intoArray(count, target) {
  for (let step = 0; step < count; step++) target[1] = step / 2;
  return target[1];
}

function intoValues(count, values) {
  for (let step = 0; step < count; step++) values.progress = step / 2;
  return values.progress;
}

function throughContext(count, ctx) {
  for (let step = 0; step < count; step++) ctx.tld(keys).progress = step / 2;
  return ctx.tld(keys).progress;
}

export const typedArray = (count) => timed(intoArray, count, array);
export const kept = (count, ctx) => timed(intoValues, count, ctx.tld(keys));
export const lookedUp = (count, ctx) => timed(throughContext, count, ctx);
