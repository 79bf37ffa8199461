import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

test('the demo loses the paying tenant without a policy, and saves it with one', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/two-tenants.mjs']);
  const [without, withPolicy] = stdout.split('\n2. ');
  expect(without).toContain('video render: OOM_KILLED');
  expect(withPolicy).toMatch(/Settled by free-tier-first.*220 frames rendered.*leaky script: OOM_KILLED/s);
});
