import assert from 'node:assert/strict';
import { HOG } from '../support/hog.mjs';

const FUNCTIONS = { plain: 70, throw: 3, yield: 10, block: 5, charge: 10, hang: 0.5, greedy: 0.2 };
const JOBS = { plain: 90, throw: 3, progress: 5, wait: 2, exit: 0.04, fill: 0.04 };
const PROGRAMS = { echo: 80, fail: 5, tree: 8, sleep: 6, leak: 1 };

const planned = () => Object.assign(new Error('planned'), { code: 'PLANNED' });

function runFunction(group, act, value, options) {
  let calls = 0;
  return group.run(async (ctx) => {
    assert.ok(++calls <= 1 + (options.retries ?? 0), 'a job started twice');
    if (act === 'throw') throw planned();
    if (act === 'yield') await ctx.yield();
    if (act === 'block') await ctx.block(new Promise(setImmediate));
    if (act === 'charge') await ctx.charge('4m').then(ctx.yield);
    if (act === 'hang') await new Promise((resolve) => ctx.signal.addEventListener('abort', resolve));
    while (act === 'greedy') await ctx.charge('16m');
    return value;
  }, options);
}

const commandOf = (act, value) =>
  ({
    echo: ['echo', ['-n', String(value)]],
    fail: ['false', []],
    tree: ['sh', ['-c', 'sleep 60 & setsid -f sleep 60; printf "$0"', String(value)]],
    sleep: ['sleep', ['60']],
    leak: [process.execPath, [HOG, '400']],
  })[act];

/** Gives a function that starts one task of any kind, whose result, if it has one, is the value that it is given. */
export function starter(rt, groups, random) {
  const module = new URL('./job.mjs', import.meta.url);
  const pools = ['process', 'thread'].map((isolation) => rt.pool({ module, isolation, maxWorkers: 2 }));
  return (value) => {
    const group = random.pick(groups);
    const kind = random.weighted({ function: 50, pool: 47, process: 3 });
    const act = random.weighted({ function: FUNCTIONS, pool: JOBS, process: PROGRAMS }[kind]);
    const options = {
      priority: random.below(3),
      ...(random.chance(0.1) && { retries: 1 }),
      ...(random.chance(0.02) && { reserve: '8m' }),
      ...(['hang', 'sleep'].includes(act) && { timeoutMs: 1 + random.below(40) }),
    };
    if (kind === 'function') return runFunction(group, act, value, options);
    if (kind === 'pool') return random.pick(pools).run({ act, value }, { ...options, group });
    return group.spawn(...commandOf(act, value), { ...options, preemptible: random.chance(0.3) });
  };
}
