import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { fixture } from '../support/runtime.js';

test('a host with no file descriptors left still holds its limits, and is told why it cannot spawn', async () => {
  const args = ['-c', 'ulimit -n 128; exec "$@"', 'sh', process.execPath, fixture('starved-host.mjs')];
  expect((await promisify(execFile)('sh', args)).stdout).toBe('OOM_KILLED EMFILE');
});
