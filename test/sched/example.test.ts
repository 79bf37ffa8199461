import { expect, test } from 'vitest';
import { runNode } from '../pool/support.js';

test("the HTTP example serves two tenants ahead of a third's backlog", async () => {
  const { stdout, stderr } = await runNode(['examples/http-tenants.mjs']);
  const behind = (tenant) => Number(stdout.match(new RegExp(`^${tenant}: .* behind (\\d+) others$`, 'm'))[1]);
  expect(stderr).toBe('');
  expect(Math.max(behind('small'), behind('premium'))).toBeLessThan(behind('bulk') / 2);
});
