// Time and memory for 50 and for 500 live processes under a limit, beside bare child_process. Each is `cat`, waiting
// for its input. Memory is the host's resident size, and includes the sentinel thread.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createRuntime } from 'structops';
import { printTable, printTarget } from './report.mjs';

const IDLE_MS = 4000;

/** `start` gives a process that echoes, as its input, its output, and a function that kills it and waits. */
async function measure(count, start) {
  globalThis.gc();
  const [resident, began] = [process.memoryUsage.rss(), performance.now()];
  const children = Array.from({ length: count }, start);
  await Promise.all(children.map(({ input, output }) => input.write('.') && once(output, 'data')));
  const startMs = performance.now() - began;
  await sleep(2000);
  const cpu = process.cpuUsage();
  await sleep(IDLE_MS);
  const { user, system } = process.cpuUsage(cpu);
  const mib = (process.memoryUsage.rss() - resident) / 2 ** 20;
  const ending = performance.now();
  await Promise.all(children.map(({ kill }) => kill()));
  return { startMs, endMs: performance.now() - ending, idle: (user + system) / 10 / IDLE_MS, mib };
}

function bare() {
  const child = spawn('cat');
  return { input: child.stdin, output: child.stdout, kill: () => child.kill('SIGKILL') && once(child, 'close') };
}

async function governed(count) {
  const rt = createRuntime({ slots: count, memory: { max: '8g' } });
  const result = await measure(count, () => {
    const input = new PassThrough();
    const task = rt.root.spawn('cat', [], { input });
    return { input, output: task.stdout, kill: () => task.cancel() ?? Promise.allSettled([task]) };
  });
  await rt.close();
  return result;
}

const results = { 'structops, 50': await governed(50), 'structops, 500': await governed(500) };
results['child_process, 500'] = await measure(500, bare);
printTable(
  ['', 'start, ms', 'kill, ms', 'idle, % of a core', 'host, MiB'],
  Object.entries(results).map(([name, { startMs, endMs, idle, mib }]) => [
    ...[name, startMs.toFixed(0), endMs.toFixed(0), idle.toFixed(2), mib.toFixed(0)],
  ]),
);
const [few, many] = Object.values(results).map(({ startMs, endMs }) => startMs + endMs);
printTarget('the time for ten times the processes', many / few, { atMost: 12 });
