import { inspect } from 'node:util';
import { defineTldKeys } from 'structops';
import { currentTask } from 'structops/job';
import { expect, test } from 'vitest';
import { range, tldReader } from '../pool/support.js';
import { testRuntime, thrownBy } from '../support/runtime.js';

const keys = defineTldKeys({
  flag: 'bool',
  int: 'i32',
  uint: 'u32',
  real: 'f64',
  long: 'i64',
  ulong: 'u64',
  text: 'text:4',
});
const ZEROES = { flag: false, int: 0, uint: 0, real: 0, long: 0n, ulong: 0n, text: '' };
const EXTREMES = {
  flag: true,
  int: -(2 ** 31),
  uint: 2 ** 32 - 1,
  real: -1.5,
  long: -(2n ** 63n),
  ulong: 2n ** 64n - 1n,
  text: '😀',
};

/** Runs `job` in a task, with a function that reads that task as a policy does. */
function inTask(job) {
  const rt = testRuntime();
  const read = tldReader(rt);
  const task = rt.root.run((ctx) => job(ctx, (wanted) => read(task, wanted)));
  return task;
}

test('values start at zero, hold the extremes of their types, and reach a policy as a copy', () =>
  inTask((ctx, read) => {
    expect(read(keys)).toBeUndefined();
    const values = ctx.tld(keys);
    const before = read(keys);
    Object.assign(values, EXTREMES);
    expect([before, read(keys), { ...values }]).toEqual([ZEROES, EXTREMES, EXTREMES]);
    values.text = 'a';
    expect(read(keys).text).toBe('a');
    expect(inspect(values)).toContain('real: -1.5');
  }));

test('modules that do not know of each other share a key by its name and type', () =>
  inTask((ctx, read) => {
    const [one, other] = [defineTldKeys({ pages: 'u32', mine: 'bool' }), defineTldKeys({ yours: 'f64', pages: 'u32' })];
    ctx.tld(one).pages = 12;
    expect(read(other)).toEqual({ yours: 0, pages: 12 });
    expect(ctx.tld(other).pages).toBe(12);
    expect(ctx.tld(one)).toBe(ctx.tld(one));
    expect(read(defineTldKeys({ unheardOf: 'bool' }))).toBeUndefined();
    expect(thrownBy(() => defineTldKeys({ pages: 'i32' }))).toMatchObject({ code: 'EEXIST' });
  }));

test('the application reads the values through the task', async () => {
  const task = testRuntime().root.run(async (ctx) => {
    ctx.tld(keys).real = 0.5;
    return task.tld(keys);
  });
  expect(thrownBy(() => task.tld('real'))).toMatchObject({ code: 'EINVAL' });
  expect(await task).toEqual({ ...ZEROES, real: 0.5 });
  expect(task.tld(keys)).toBeUndefined();
});

test('tasks that run at once have a page each', async () => {
  const rt = testRuntime({ slots: 4 });
  const job = (n) => async (ctx) => {
    ctx.tld(keys).int = n;
    await ctx.yield();
    return ctx.tld(keys).int;
  };
  expect(await Promise.all(range(8).map((n) => rt.root.run(job(n))))).toEqual(range(8));
});

test('a value that does not fit its type is refused, and the old one stays', () =>
  inTask((ctx) => {
    const values = Object.assign(ctx.tld(keys), EXTREMES);
    const misfits = { flag: 1, int: 2 ** 31, uint: -1, real: '1', long: 1, ulong: -1n, text: 'a\0' };
    for (const [name, value] of Object.entries(misfits)) {
      const error = thrownBy(() => Object.assign(values, { [name]: value }));
      expect(error).toMatchObject({ code: 'EINVAL', message: expect.stringContaining(`'${name}'`) });
    }
    expect(thrownBy(() => Object.assign(values, { text: 'ééé' }))).toMatchObject({ code: 'E2BIG' });
    expect(() => Object.assign(values, { misspelt: 1 })).toThrow(TypeError);
    expect({ ...values }).toEqual(EXTREMES);
  }));

test.each([
  ['a size of 0', { empty: 'text:0' }, 'EINVAL'],
  ['an unknown type', { odd: 'constructor' }, 'EINVAL'],
  ['no key', {}, 'EINVAL'],
  ['an empty name', { '': 'bool' }, 'EINVAL'],
  ['a name with NUL', { 'a\0b': 'bool' }, 'EINVAL'],
  ['a name that would be cut', { ['é'.repeat(30)]: 'bool' }, 'ENAMETOOLONG'],
  ['more than a page', { huge: 'text:4089' }, 'E2BIG'],
  ['a size that would wrap', { huge: `text:${2 ** 32 + 8}` }, 'E2BIG'],
  ['64 keys', Object.fromEntries(range(64).map((n) => [`many${n}`, 'bool'])), 'ENOSPC'],
])('defineTldKeys refuses %s', (_what, types, code) => {
  expect(thrownBy(() => defineTldKeys(types))).toMatchObject({ code });
});

test('what is no declaration is refused by a job and by a policy', () =>
  inTask((ctx, read) => {
    for (const bogus of [undefined, -22, { types: { real: 'f64' } }]) {
      expect(thrownBy(() => ctx.tld(bogus))).toMatchObject({ code: 'EINVAL' });
    }
    ctx.tld(keys).real = 1;
    expect(read({ types: { real: 'f64' } })).toBeUndefined();
    expect(read(keys).real).toBe(1);
  }));

test('the longest names stay apart, and a value that ends at the end of the page is read', () =>
  inTask((ctx, read) => {
    const [a, b] = ['a', 'b'].map((last) => `${'n'.repeat(58)}${last}`);
    const full = defineTldKeys({ [a]: 'text:4080', [b]: 'text:8' });
    Object.assign(ctx.tld(full), { [a]: 'x'.repeat(4080), [b]: '12345678' });
    expect(read(full)).toEqual({ [a]: 'x'.repeat(4080), [b]: '12345678' });
  }));

test('outside any task, currentTask() keeps values to itself', () => {
  currentTask().tld(keys).real = 0.5;
  expect(currentTask().tld(keys).real).toBe(0.5);
});
