// What the scheduler costs for each task, beside p-queue and p-limit.
//
// A round submits 200,000 async no-ops to 8 slots in one go and awaits them all; the time covers both. Each library
// runs in a process of its own, so that none collects another's garbage, and the processes take turns, round by round.
// The first round of each is a warm-up, and the figure is the median of the rest. With priorities, task i has
// priority i % 10. Heap is what 200,000 waiting tasks add after a full collection, with what the submitting call
// returns kept, both before and after the caller has subscribed to each result.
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

/** The results of each library's rounds, without the first. */
async function compare(measure, names, rounds) {
  const children = names.map((name) => fork(import.meta.filename, [name], { execArgv: ['--expose-gc'] }));
  await Promise.all(children.map((child) => once(child, 'message')));
  const results = names.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, child] of children.entries()) {
      child.send(measure);
      const [result] = await once(child, 'message');
      if (round > 0) results[index].push(result);
    }
  }
  for (const child of children) child.disconnect();
  return results;
}

async function main() {
  const names = Object.keys(libraries);
  const plain = (await compare('plain', names, 7)).map(median);
  const ranked = (await compare('priorities', names.slice(0, 2), 3)).map(median);
  const heap = (await compare('heap', names, 1)).flat();
  const whole = (value) => (value === undefined ? '-' : Math.round(value).toLocaleString('en'));
  printTable(
    ['', 'tasks/s', 'with ten priorities', 'bytes a queued task', 'once awaited'],
    names.map((name, at) => [name, ...[plain[at], ranked[at], heap[at].queued, heap[at].awaited].map(whole)]),
  );
  printTarget('rate over p-queue', plain[0] / plain[1], { atLeast: 1.5 });
  printTarget('rate over p-queue, with ten priorities', ranked[0] / ranked[1], { atLeast: 10 });
  printTarget('rate over p-limit', plain[0] / plain[2], { atLeast: 1.2 });
  printTarget('heap of a queued task over p-queue', heap[0].queued / heap[1].queued, { atMost: 1 });
  printTarget('heap of an awaited task over p-queue', heap[0].awaited / heap[1].awaited, { atMost: 1 });
}

await (process.argv[2] ? serve(process.argv[2]) : main());
