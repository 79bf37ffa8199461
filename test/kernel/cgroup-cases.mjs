import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createRuntime, OomOps } from 'structops';
import { holding, leak, linesOf, MiB } from '../support/hog.mjs';
import { failureOf, isAlive, until } from '../support/outcomes.mjs';
import { cgroupOf, kernelKills, read, runInside, subgroups } from './cgroups.mjs';

/** A process that is inside its cgroup, and waits. */
async function sleeper(group, script = 'echo $$; exec sleep 120') {
  const task = group.spawn('sh', ['-c', script]);
  const pid = Number(await linesOf(task.stdout)());
  return { task, pid, cgroup: cgroupOf(pid) };
}

export const cgroupCases = {
  async 'mirrors the tree, with a backstop a little above each limit'({ rt }) {
    rt.group('a', { memory: { max: '512m' } });
    const leaf = rt.group('a/b');
    const { task, cgroup } = await sleeper(leaf);
    assert.match(cgroup, /\/structops-[^/]+\/g\d+-a\/g\d+-b\/t\d+$/);
    const limit = () => read(`${dirname(dirname(cgroup))}/memory.max`);
    assert.equal(limit(), String(576 * MiB));
    rt.group('a', { memory: { max: '64m' } });
    assert.equal(limit(), String(96 * MiB));
    rt.group('a', { memory: { max: 'max' } });
    assert.equal(limit(), 'max');
    task.cancel();
    await failureOf(task);
    await leaf.remove();
    assert.ok(!existsSync(dirname(cgroup)));
    assert.ok(rt.capabilities().features.kernelBackstop.available);
  },

  async 'keeps group names inside the directory and away from its files'({ rt, options }) {
    const names = ['memory.max', 'cgroup.procs', '...', 'a b\n$(c)', 'a_b___c_', 'x'.repeat(255), 'tasks'];
    const homes = await Promise.all(names.map(async (name) => dirname((await sleeper(rt.group(name))).cgroup)));
    assert.equal(new Set(homes).size, names.length);
    for (const home of homes) assert.equal(dirname(dirname(home)), options.cgroupRoot);
  },

  async 'kills a daemon that has cleared its environment'({ rt }) {
    const { task, pid } = await sleeper(rt.root, `setsid -f env -i sh -c 'echo $$; exec sleep 120'; sleep 120`);
    task.cancel();
    await failureOf(task);
    assert.ok(!isAlive(pid));
  },

  async "lets the policy decide before the kernel's killer"({ rt, options }) {
    const group = rt.group('a', { memory: { max: '200m' } });
    const small = await holding(group, 60);
    const big = await holding(group, 0);
    rt.attach(OomOps, { handleOutOfMemory: (kf) => (kf.killTask(small.task.ref) ? 'handled' : 'pass') });
    assert.equal(await big.tell(180), big.pid);
    assert.equal((await failureOf(small.task)).code, 'OOM_KILLED');
    assert.equal(kernelKills(options.cgroupRoot), 0);
  },

  async "reports the kernel's kill of a task that nothing else may kill"({ rt, options }) {
    const task = leak(rt.group('a', { memory: { max: '64m' } }), { oomScoreAdj: -1000 }, 20);
    const { code, event } = await failureOf(task);
    assert.deepEqual([code, event?.policy, event?.group], ['OOM_KILLED', 'kernel', '/a']);
    assert.ok(kernelKills(options.cgroupRoot) > 0);
  },

  async 'clears away what a crashed host left, and nothing of a live one'({ rt, options }) {
    const live = await sleeper(rt.root);
    const stale = `${options.cgroupRoot}/structops-${process.pid}-1-abcdef`;
    mkdirSync(`${stale}/t1`, { recursive: true });
    const orphan = spawn('sleep', ['120']);
    writeFileSync(`${stale}/t1/cgroup.procs`, String(orphan.pid));
    writeFileSync(`${stale}/t1/cgroup.freeze`, '1');
    const exit = once(orphan, 'exit');
    await createRuntime(options).close();
    assert.deepEqual(await exit, [null, 'SIGKILL']);
    assert.ok(!existsSync(stale) && isAlive(live.pid));
  },

  async 'refuses a directory that it cannot use, and says why'({ options }) {
    assert.throws(() => createRuntime({ cgroupRoot: '/tmp' }), /not a cgroup v2 directory/);
    const busy = `${options.cgroupRoot}/busy`;
    mkdirSync(`${busy}/inner`, { recursive: true });
    assert.throws(() => createRuntime({ cgroupRoot: `${busy}/inner` }), /no memory controller/);
    const resident = spawn('sleep', ['120']);
    writeFileSync(`${busy}/cgroup.procs`, String(resident.pid));
    assert.throws(() => createRuntime({ cgroupRoot: busy }), { code: 'EBUSY', message: /must hold no process/ });
    resident.kill('SIGKILL');
    await once(resident, 'exit');
    for (const directory of [`${busy}/inner`, busy]) rmdirSync(directory);
  },

  async 'works without root, in a delegated directory'({ options }) {
    const service = `${options.cgroupRoot}/service`;
    const [host, jobs] = [`${service}/host`, `${service}/jobs`];
    for (const directory of [host, jobs]) mkdirSync(directory, { recursive: true });
    writeFileSync(`${service}/cgroup.subtree_control`, '+memory');
    execFileSync('chown', ['-R', '4242:4242', service]);
    const { stdout } = await runInside(host, 'delegated-host.mjs', '4242', jobs);
    assert.equal(stdout, 'OOM_KILLED by default\n');
    assert.deepEqual(subgroups(jobs), []);
    await until(() => read(`${service}/cgroup.events`).includes('populated 0'));
    for (const directory of [host, jobs, service]) rmdirSync(directory);
  },
};
