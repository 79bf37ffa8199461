// Node leaks a descriptor when a thread is terminated in the middle of an import.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { until } from '../support/processes.js';
import { failureOf, testRuntime } from '../support/runtime.js';
import { linesOf, scratch } from './support.js';

/** Cancels a job whose module is in the middle of loading, and will be until it is released. */
async function cancelledWhileLoading() {
  const path = scratch();
  writeFileSync(
    path('slow.mjs'),
    `import { appendFileSync, existsSync } from 'node:fs';
     const log = (line) => appendFileSync(new URL('log', import.meta.url), line + '\\n');
     log('loading');
     while (!existsSync(new URL('gate', import.meta.url))) await new Promise((resolve) => setTimeout(resolve, 2));
     log('loaded');
     export default () => log('ran');`,
  );
  const task = testRuntime()
    .pool({ module: path('slow.mjs'), isolation: 'thread', killGraceMs: 0 })
    .run(0);
  const log = () => linesOf(path('log'));
  await until(() => log().length > 0);
  task.cancel();
  return { task, log, release: () => writeFileSync(path('gate'), '') };
}

test('a thread that is killed while it loads finishes that, and starts no job', async () => {
  const { task, log, release } = await cancelledWhileLoading();
  release();
  expect((await failureOf(task)).code).toBe('CANCELLED');
  expect(log()).toEqual(['loading', 'loaded']);
});

test('one whose module never loads is ended all the same', async () => {
  const { task, log } = await cancelledWhileLoading();
  expect((await failureOf(task)).code).toBe('CANCELLED');
  expect(log()).toEqual(['loading']);
});
