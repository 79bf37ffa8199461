import assert from 'node:assert/strict';
import { mkdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { MiB } from '../support/hog.mjs';
import { until } from '../support/outcomes.mjs';
import { kernelKills, read, runInside, TOP } from './cgroups.mjs';

/** Runs the leaking service in a cgroup that is set up as Kubernetes sets up a container's. */
async function inContainer(mode) {
  const pod = `${TOP}/pod-${mode}`;
  mkdirSync(pod);
  writeFileSync(`${pod}/memory.max`, '512M');
  writeFileSync(`${pod}/memory.oom.group`, '1');
  const outcome = await runInside(pod, 'container-host.mjs', mode);
  await until(() => read(`${pod}/cgroup.events`).includes('populated 0'));
  const kills = kernelKills(pod);
  rmdirSync(pod);
  return { ...outcome, kills };
}

export const containerCases = {
  async 'in a container, the kernel kills a plain host with its leaking child'() {
    const { stdout, signal, kills } = await inContainer('plain');
    assert.deepEqual([stdout, signal], ['', 'SIGKILL']);
    assert.ok(kills >= 2);
  },

  async 'in a container, a runtime with no options loses only the child'() {
    const { stdout, code, kills } = await inContainer('guarded');
    assert.deepEqual({ code, kills }, { code: 0, kills: 0 });
    const { system, ...outcome } = JSON.parse(stdout);
    assert.deepEqual(outcome, { code: 'OOM_KILLED', cause: 'system', next: 'alive' });
    assert.deepEqual([system.source, system.limit], ['cgroup-v2', 512 * MiB]);
  },
};
