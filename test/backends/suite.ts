import { test } from 'vitest';
import { testRuntime } from '../support/runtime.js';

/** Runs parts of the back ends' contract. test/kernel runs the same parts on the cgroup back end. */
export function runContract(backend, slack, ...parts) {
  for (const [name, run] of parts.flatMap(Object.entries)) {
    const options = { backend, slots: 8 };
    test(name, () => run({ rt: testRuntime(options), options, slack }));
  }
}
