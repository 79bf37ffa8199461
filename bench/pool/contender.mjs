// One pool with two workers, in a process of its own. It runs each workload that its parent asks for, and answers.
import { fileURLToPath } from 'node:url';
import job from './jobs.mjs';

const WORKERS = 2;
const module = new URL('./jobs.mjs', import.meta.url);
const sized = { filename: module.href, minThreads: WORKERS, maxThreads: WORKERS };

async function structops(isolation) {
  const { createRuntime } = await import('structops');
  const pool = createRuntime({ slots: WORKERS }).pool({ module, isolation, minWorkers: WORKERS });
  return (input) => pool.run(input);
}

async function tinypool(runtime) {
  const { Tinypool } = await import('tinypool');
  const pool = new Tinypool({ ...sized, runtime });
  return (input) => pool.run(input);
}

const contenders = {
  'structops threads': () => structops('thread'),
  'structops processes': () => structops('process'),
  'tinypool threads': () => tinypool('worker_threads'),
  'tinypool processes': () => tinypool('child_process'),
  async piscina() {
    const { Piscina } = await import('piscina');
    const pool = new Piscina(sized);
    return (input) => pool.run(input);
  },
  async poolifier() {
    const { FixedThreadPool } = await import('poolifier');
    const pool = new FixedThreadPool(WORKERS, fileURLToPath(new URL('./poolifier-worker.mjs', import.meta.url)));
    return (input) => pool.execute(input);
  },
};

const run = await contenders[process.argv[2]]();

/** Gives the milliseconds that `count` jobs take, submitted all at once or each after the last has answered. */
async function measure({ count, rounds, serial }) {
  const inputs = Array.from({ length: count }, (_, a) => ({ a, b: 1, rounds }));
  let results = [];
  const began = performance.now();
  if (serial) for (const input of inputs) results.push(await run(input));
  else results = await Promise.all(inputs.map(run));
  const ms = performance.now() - began;
  const checked = rounds ? inputs.slice(0, 1) : inputs;
  if (checked.some((input, at) => results[at] !== job(input)))
    throw new Error(`${process.argv[2]} gave a wrong result`);
  return ms;
}

process.on('message', async (workload) => process.send(await measure(workload)));
process.on('disconnect', () => process.exit());
process.send('ready');
