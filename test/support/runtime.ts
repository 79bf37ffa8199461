import { fileURLToPath } from 'node:url';
import { createRuntime, type RuntimeOptions } from 'structops';
import { onTestFinished } from 'vitest';

export { MiB } from './hog.mjs';
export { failureOf } from './outcomes.mjs';

/** A runtime that is closed when the test ends. The system guard is off, so that the machine's load changes nothing. */
export function testRuntime(options?: RuntimeOptions) {
  const rt = createRuntime({ system: false, ...options });
  onTestFinished(() => rt.close());
  return rt;
}

/** The path of a file in test/fixtures. */
export const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

/** The array that an observable's events are put in. */
export function collect(observable) {
  const events = [];
  observable.subscribe((event) => events.push(event));
  return events;
}

/** The error that a call throws. */
export function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  throw new Error('It should have thrown');
}
