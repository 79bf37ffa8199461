// The part of every back end's contract that is about memory. `slack` is how far past a limit a process may get.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { OomOps, PressureOps } from 'structops';
import { oomOnSustainedPressure } from 'structops/policies';
import { HOG, holding, leak, MiB, startHog } from '../support/hog.mjs';
import { blockUntil, failureOf, isAlive, statusOf, until } from '../support/outcomes.mjs';

const RATE = 200;

async function killedNear(task, limit, slack) {
  const { code, event, message } = await failureOf(task);
  assert.equal(code, 'OOM_KILLED', message);
  assert.equal(event.limit, limit * MiB);
  assert.ok(event.usage > event.limit && event.usage < (limit + slack) * MiB, event.report);
  return event;
}

export const limits = {
  async 'kills a process that passes the limit, and says so'({ rt, slack }) {
    const group = rt.group('a', { memory: { max: '128m' } });
    const task = leak(group, { name: 'leak' }, RATE);
    const event = await killedNear(task, 128, slack);
    assert.deepEqual([event.group, event.cause, event.policy], ['/a', 'limit', 'default']);
    assert.deepEqual(
      event.victims.map(({ name }) => name),
      ['leak'],
    );
    assert.ok(!isAlive(task.pid));
    assert.equal(group.stats().memory.current, 0);
    assert.equal(group.stats().events.oomKill, 1);
  },

  async 'charges and kills a late grandchild'({ rt, slack }) {
    const { task, tell, pid } = await holding(rt.group('a', { memory: { max: '150m' } }), 0, {
      script: 'sleep 0.3; sh -c \'"$@"; true\' sh "$@"; true',
    });
    void tell(`300@${RATE}`);
    await killedNear(task, 150, slack);
    assert.ok(!isAlive(pid));
  },

  async 'keeps the group still while a policy thinks, and then resumes the survivors'({ rt }) {
    const group = rt.group('a', { memory: { max: '200m' } });
    const spare = await holding(group, 90);
    const grower = await holding(group, 0);
    const sizes = [];
    rt.attach(OomOps, {
      async handleOutOfMemory(kf) {
        for (let look = 0; look < 2; look++) sizes.push(await sleep(200).then(() => statusOf(grower.pid, 'RssAnon')));
        kf.killTask(spare.task.ref);
        return 'handled';
      },
    });
    assert.equal(await grower.tell(`150@${RATE / 2}`), grower.pid);
    assert.equal((await failureOf(spare.task)).code, 'OOM_KILLED');
    assert.deepEqual(sizes, [sizes[0], sizes[0]]);
    assert.equal(await grower.tell(0), grower.pid);
  },

  async 'holds the limit alone while the event loop is blocked'({ rt, slack }) {
    const group = rt.group('a', { memory: { max: '200m' } });
    const bystander = await holding(group, 0);
    const task = leak(group, {}, RATE);
    blockUntil(() => !isAlive(task.pid), 60_000);
    assert.match((await killedNear(task, 200, slack)).report, /event loop was blocked/);
    assert.equal(await bystander.tell(0), bystander.pid);
  },

  async 'governs an adopted process'({ rt, slack }) {
    const child = spawn(process.execPath, [HOG, '0'], { stdio: ['pipe', 'pipe', 'ignore'] });
    await once(child.stdout, 'data');
    const group = rt.group('a', { memory: { max: '128m' } });
    const task = group.adopt(child);
    child.stdin.write(`700@${RATE / 2}\nexit\n`);
    await killedNear(task, 128, slack);
    assert.equal(child.signalCode, 'SIGKILL');
  },

  async 'counts the Buffers of a pooled job'({ rt }) {
    const pool = rt.pool({ module: new URL('../fixtures/fill-job.mjs', import.meta.url) });
    const group = rt.group('a', { memory: { max: '128m' } });
    assert.equal((await failureOf(pool.run(600, { group }))).code, 'OOM_KILLED');
    assert.equal(await pool.run(2, { group }), 2);
  },

  async 'does not count page cache'({ rt }) {
    const group = rt.group('a', { memory: { max: '24m' } });
    await group.spawn('sh', ['-c', 'cat "$0" >/dev/null', process.execPath]);
    assert.equal(group.stats().events.oom, 0);
  },

  async 'slows a process above high until the pressure policy ends it'({ rt }) {
    const group = rt.group('a', { memory: { high: '100m', max: '400m' } });
    rt.attach(PressureOps, oomOnSustainedPressure({ windowMs: 500 }), { group });
    const { code, event } = await failureOf(leak(group, {}, RATE / 2));
    assert.deepEqual([code, event.cause], ['OOM_KILLED', 'pressure']);
    const { events, memory, pressure } = group.stats();
    assert.ok(events.high > 0 && events.max === 0 && memory.peak < 200 * MiB, event.report);
    assert.ok(pressure.memory.some.totalMs >= 400);
  },
};

/** These need more than `ps` can tell. */
export const linuxLimits = {
  async 'charges and kills a daemon that left by a double fork and setsid'({ rt, slack }) {
    const { task, tell, pid } = await holding(rt.group('a', { memory: { max: '128m' } }), 0, {
      script: 'setsid -f setsid -f "$@"; sleep 120',
    });
    void tell(`300@${RATE}`);
    await killedNear(task, 128, slack);
    assert.ok(!isAlive(pid));
  },

  async 'counts pages that forks share once'({ rt }) {
    const group = rt.group('a', { memory: { max: '200m' } });
    const program = 'vec($x, 100 << 20, 8) = 1; for (1..4) { fork or sleep(1), exit } 1 while wait > 0';
    const { peakMemory } = await group.spawn('perl', ['-e', program]);
    assert.ok(peakMemory > 95 * MiB && peakMemory < 125 * MiB, `${peakMemory / MiB} MiB`);
    assert.equal(group.stats().events.oom, 0);
  },

  async 'spares a process whose forks come and go'({ rt }) {
    const group = rt.group('a', { memory: { max: '200m' } });
    const forks = 'for (1..4) { fork or select(undef, undef, undef, $_ / 200), exit } 1 while wait > 0';
    const { peakMemory } = await group.spawn('perl', ['-e', `vec($x, 100 << 20, 8) = 1; for (1..15) { ${forks} }`]);
    assert.ok(peakMemory < 125 * MiB, `${peakMemory / MiB} MiB`);
  },

  async 'sees forks copy the pages that they shared'({ rt, slack }) {
    const program = 'vec($x, 100 << 20, 8) = 1; fork; sleep 1; vec($x, $_ << 12, 8) = 2 for 0..25599; sleep 20';
    await killedNear(rt.group('a', { memory: { max: '150m' } }).spawn('perl', ['-e', program]), 150, slack);
  },

  async 'reports what a process holds'({ rt }) {
    const group = rt.group('a');
    const hog = startHog(group);
    await hog.tell(100);
    // Far from any limit a process is read only now and then.
    await until(() => group.stats().memory.current > 92 * MiB);
    await hog.tell('exit');
    const { peakMemory } = await hog.task;
    assert.ok(Math.abs(peakMemory - 100 * MiB) < 8 * MiB, `${peakMemory / MiB} MiB`);
  },
};
