// What the scheduler costs for each task, beside p-queue and p-limit.
//
// A round submits 200,000 async no-ops to 8 slots in one go and awaits them all; the time covers both. Each library
// runs in a process of its own, so that none collects another's garbage, and the processes take turns, round by round.
// The figure is the median of five rounds, the first, cold one included. With priorities, task i has priority i % 10,
// and there is one round, since p-queue takes long over it. Heap is what 200,000 waiting tasks add after a full
// collection, with what the submitting call returns kept, both before and after the caller has subscribed to each.
//
// "structops" is the default scheduler. "attached" is the same code as weightedFair(), with the checks of every
// callback and kfunc that an application's own scheduler gets.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { median, printTable, printTarget } from './report.mjs';

const TASKS = 200_000;
const SLOTS = 8;

/** Each gives a function that submits a job, with p-queue's options. */
const libraries = {
  async structops() {
    const { root } = (await import('structops')).createRuntime({ slots: SLOTS });
    return (job, options) => root.run(job, options);
  },
  async attached() {
    const { createRuntime, SchedOps } = await import('structops');
    const rt = createRuntime({ slots: SLOTS });
    rt.attach(SchedOps, (await import('structops/policies')).weightedFair());
    return (job, options) => rt.root.run(job, options);
  },
  async 'p-queue'() {
    const queue = new (await import('p-queue')).default({ concurrency: SLOTS });
    return (job, options) => queue.add(job, options);
  },
  async 'p-limit'() {
    const limit = (await import('p-limit')).default(SLOTS);
    return (job) => limit(job);
  },
};

async function rate(submit, optionsOf) {
  let ran = 0;
  const job = async () => void ran++;
  const began = performance.now();
  await Promise.all(Array.from({ length: TASKS }, (_, index) => submit(job, optionsOf(index))));
  const seconds = (performance.now() - began) / 1000;
  if (ran !== TASKS) throw new Error(`${ran} of ${TASKS} jobs ran`);
  return TASKS / seconds;
}

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const measures = {
  plain: (submit) => rate(submit, () => undefined),
  priorities: (submit) => rate(submit, (index) => ({ priority: index % 10 })),
  async heap(submit) {
    const job = async () => {};
    const tasks = new Array(TASKS).fill(undefined);
    const before = heapUsed();
    for (let index = 0; index < TASKS; index++) tasks[index] = submit(job);
    const queued = (heapUsed() - before) / TASKS;
    for (let index = 0; index < TASKS; index++) tasks[index] = tasks[index].then(job);
    const awaited = (heapUsed() - before) / TASKS;
    await Promise.all(tasks);
    return { queued, awaited };
  },
};

async function serve(library) {
  const submit = await libraries[library]();
  process.on('message', async (measure) => {
    globalThis.gc();
    process.send(await measures[measure](submit));
  });
  process.send('ready');
}

/** The median of each library's rounds, by its name. */
async function compare(measure, names, rounds) {
  const children = names.map((name) => fork(import.meta.filename, [name], { execArgv: ['--expose-gc'] }));
  await Promise.all(children.map((child) => once(child, 'message')));
  const results = names.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, child] of children.entries()) {
      child.send(measure);
      results[index].push((await once(child, 'message'))[0]);
    }
  }
  for (const child of children) child.disconnect();
  return Object.fromEntries(names.map((name, index) => [name, median(results[index])]));
}

async function main() {
  const names = Object.keys(libraries);
  const plain = await compare('plain', names, 5);
  const ranked = await compare('priorities', ['structops', 'attached', 'p-queue'], 1);
  const heap = await compare('heap', ['structops', 'p-queue', 'p-limit'], 1);
  const whole = (value) => (value === undefined ? '-' : Math.round(value).toLocaleString('en'));
  printTable(
    ['', 'tasks/s', 'with ten priorities', 'bytes a queued task', 'once awaited'],
    names.map((name) => [name, ...[plain[name], ranked[name], heap[name]?.queued, heap[name]?.awaited].map(whole)]),
  );
  printTarget('rate over p-queue', plain.structops / plain['p-queue'], { atLeast: 1.5 });
  printTarget('rate over p-queue, with ten priorities', ranked.structops / ranked['p-queue'], { atLeast: 10 });
  printTarget('rate over p-limit', plain.structops / plain['p-limit'], { atLeast: 1.2 });
  for (const state of ['queued', 'awaited']) {
    printTarget(`heap of a task over p-queue, ${state}`, heap.structops[state] / heap['p-queue'][state], { atMost: 1 });
  }
}

await (process.argv[2] ? serve(process.argv[2]) : main());
