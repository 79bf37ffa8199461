// Pools of 2 workers against piscina, tinypool and poolifier, each with its default options.
//
// Every pool lives in a process of its own and runs the same function. They take turns, round by round, so that a change
// in the machine's load reaches them all. The first round warms up, and a figure is the median of the rest.
//   trivial:    10,000 jobs that add two fields of their input, submitted at once
//   round trip: 2,000 of them, each submitted when the last has answered
//   CPU-bound:  20 jobs of arithmetic that take about 10 ms each, submitted at once
import { fork } from 'node:child_process';
import { once } from 'node:events';
import job from './pool/jobs.mjs';
import { median, printTable, printTarget } from './report.mjs';

const [THREADS, PROCESSES] = ['structops threads', 'structops processes'];
const threadPeers = ['piscina', 'tinypool threads', 'poolifier'];
const peers = [...threadPeers, 'tinypool processes'];
const names = [THREADS, PROCESSES, ...peers];

function roundsIn(ms) {
  const rounds = 1_000_000;
  const times = Array.from({ length: 15 }, () => {
    const began = performance.now();
    job({ a: 1, rounds });
    return performance.now() - began;
  });
  return Math.round((rounds * ms) / Math.min(...times));
}

const children = new Map();
for (const name of names) {
  children.set(name, fork(new URL('./pool/contender.mjs', import.meta.url), [name], { execArgv: [] }));
  children.get(name).on('exit', (code) => code && process.exit(1));
  await once(children.get(name), 'message');
}

/** Each pool's milliseconds for one job. */
async function compare(workload, turns) {
  const times = new Map(names.map((name) => [name, []]));
  for (let round = 0; round <= turns; round++) {
    for (const [name, child] of children) {
      child.send(workload);
      const [ms] = await once(child, 'message');
      if (round > 0) times.get(name).push(ms / workload.count);
    }
  }
  return Object.fromEntries(names.map((name) => [name, median(times.get(name))]));
}

const trivial = await compare({ count: 10_000, rounds: 0 }, 9);
const trip = await compare({ count: 2000, rounds: 0, serial: true }, 7);
const heavy = await compare({ count: 20, rounds: roundsIn(10) }, 21);
for (const child of children.values()) child.disconnect();

printTable(
  ['pool', 'trivial, jobs/s', 'round trip, µs', 'CPU-bound, jobs/s'],
  names.map((name) => [
    name,
    Math.round(1000 / trivial[name]),
    (1000 * trip[name]).toFixed(1),
    (1000 / heavy[name]).toFixed(1),
  ]),
);
const best = (times, among) => Math.min(...among.map((name) => times[name]));
printTarget('trivial, threads against the fastest peer', best(trivial, threadPeers) / trivial[THREADS], { atLeast: 2 });
printTarget("trivial, processes against tinypool's", trivial['tinypool processes'] / trivial[PROCESSES], {
  atLeast: 2,
});
printTarget("round trip on a thread against piscina's", trip[THREADS] / trip.piscina, { atMost: 1.2 });
printTarget('CPU-bound, threads against the fastest peer', best(heavy, peers) / heavy[THREADS], { atLeast: 1 });
printTarget('CPU-bound, processes against the fastest peer', best(heavy, peers) / heavy[PROCESSES], { atLeast: 1 });
