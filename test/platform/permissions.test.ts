import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const permission = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const program = `
  const rt = (await import('structops')).createRuntime();
  console.log(await rt.root.run((ctx) => ctx.charge('1m').then(() => 'charged')));
  console.log(await rt.root.spawn('true').catch((error) => error.name));
  await rt.close();`;

test.each([
  [[], true],
  [['--allow-worker'], false],
])("under Node's permission model with %j, a charge works and a process is refused", async (allowed, warns) => {
  const args = [permission, '--allow-fs-read=*', ...allowed, '--input-type=module', '-e', program];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args);
  expect(stdout).toBe('charged\nStructOpsError\n');
  expect(stderr.includes('the system guard could not start')).toBe(warns);
});
