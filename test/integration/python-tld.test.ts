import { once } from 'node:events';
import { defineTldKeys } from 'structops';
import { expect, test } from 'vitest';
import { runNode } from '../pool/support.js';
import { fixture, testRuntime } from '../support/runtime.js';

const EXAMPLE = 'examples/python-progress';
const types = { flag: 'bool', label: 'text:9', int: 'i32', uint: 'u32', real: 'f64', long: 'i64', ulong: 'u64' };
const STORE_ALL = `
import time, tld
data = tld.TaskData()
for name, kind, value in [("flag", "bool", True), ("label", "text:9", "prêt"), ("int", "i32", -2), ("uint", "u32", 2**32 - 1),
                          ("real", "f64", 0.5), ("long", "i64", -2**63), ("ulong", "u64", 2**64 - 1)]:
    data.key(name, kind)(value)
print("stored", flush=True)
time.sleep(60)`;
const STORED = {
  flag: true,
  label: 'prêt',
  int: -2,
  uint: 2 ** 32 - 1,
  real: 0.5,
  long: -(2n ** 63n),
  ulong: 2n ** 64n - 1n,
};

test('the example follows a Python program to its end', async () => {
  const { stdout } = await runNode([`${EXAMPLE}/main.mjs`]);
  expect(stdout).toMatch(/^[1-9]\d?%, [1-9]\d* so far$/m);
  expect(stdout).toContain('There are 25997 primes');
});

test('Python writes every type, also where the descriptor was closed on the way', async () => {
  const task = testRuntime().root.spawn('sh', ['-c', 'python3 -B -c "$0" 3>&-', STORE_ALL], { cwd: EXAMPLE });
  await once(task.stdout, 'data');
  expect(task.tld(defineTldKeys(types))).toEqual(STORED);
});

test('Python adds to the table that a Node program of the same task began', async () => {
  const first = JSON.stringify({ types: { earlier: 'text:3', real: 'f64' }, values: { earlier: 'abc', real: 9 } });
  const args = [
    '"$0" "$1" "$2" >/dev/null && python3 -B -c "$3"',
    process.execPath,
    fixture('pool/reporter.mjs'),
    first,
    STORE_ALL,
  ];
  const task = testRuntime().root.spawn('sh', ['-c', ...args], { cwd: EXAMPLE });
  await once(task.stdout, 'data');
  expect(task.tld(defineTldKeys({ ...types, earlier: 'text:3' }))).toEqual({ ...STORED, earlier: 'abc' });
});
