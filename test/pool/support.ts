import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { defineStructOps, TaskRefSchema } from 'structops';
import Type from 'typebox';
import { until } from '../support/processes.js';
import { fixture, testRuntime } from '../support/runtime.js';
import { temporaryDirectory } from '../support/temporary.js';

export const ISOLATIONS = ['thread', 'process'] as const;
export const JOBS = fixture('pool/jobs.mjs');

/** Gives paths in a directory that is removed when the test ends. */
export function scratch() {
  const directory = temporaryDirectory();
  return (name = '') => join(directory, name);
}

/** A runtime and a pool of the fixture's jobs. `call` runs an export by name. */
export function testPool(isolation, options = {}, runtimeOptions = {}) {
  const path = scratch();
  const rt = testRuntime({ slots: 2, ...runtimeOptions });
  const pool = rt.pool({ module: JOBS, isolation, ...options });
  const call = (name, input?, taskOptions?) => pool.run(input, { export: name, ...taskOptions });
  let held = 0;

  /** Submits a job that blocks its worker until it is released. */
  function hold(input = {}, taskOptions = {}) {
    const [began, gate] = [path(`began-${++held}`), path(`gate-${held}`)];
    const task = call('step', { name: 'held', ...input, began, gate }, taskOptions);
    task.catch(() => {});
    return { task, begun: () => until(() => existsSync(began)), release: () => writeFileSync(gate, '') };
  }
  return { rt, pool, call, hold, path };
}

export const linesOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
export const range = (length) => Array.from({ length }, (_, index) => index);
export const runNode = (args, options = {}) =>
  promisify(execFile)(process.execPath, args, { timeout: 25_000, ...options });

const Probe = defineStructOps('probe', { look: { args: [TaskRefSchema], returns: Type.Unknown() } });

/** Gives a function that asks about a task from inside a policy. */
export function prober(rt) {
  let question = (_kf, _task) => undefined;
  rt.attach(Probe, { look: (kf, task) => question(kf, task) });
  const hook = rt.hook(Probe);
  return (task, ask) => {
    question = ask;
    return hook.look(task.ref);
  };
}

/** Gives a function that reads a task's values as a policy does. */
export function tldReader(rt) {
  const probe = prober(rt);
  return (task, keys) => probe(task, (kf, ref) => kf.tld(ref, keys));
}
