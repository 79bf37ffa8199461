// Draws docs/oom.svg, or the file given, from the timeline of a real run: a large job that is steady, a small one that
// leaks, and a policy that kills the leak.
import { writeFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createRuntime, OomOps, recordTimeline } from 'structops';
import { chart } from './memory-chart.mjs';

const LIMIT_MIB = 400;

class FreeTierFirst {
  handleOutOfMemory(kf, oc) {
    const victim = oc.tasks.find((task) => task.labels.tier === 'free');
    return victim && kf.killTask(victim, 'the free tier goes first') ? 'handled' : 'pass';
  }
}

/** Runs in a child: takes `stepMiB` every 10 ms until it has `mib`, and exits when its input ends. */
function work(mib, stepMiB) {
  const kept = [];
  setInterval(() => kept.length * stepMiB < mib && kept.push(Buffer.alloc(stepMiB * 2 ** 20, 1)), 10);
  process.stdin.resume().on('end', () => process.exit());
}

const rt = createRuntime({ slots: 2, system: false });
const renders = rt.group('renders', { memory: { max: `${LIMIT_MIB}MiB` } });
rt.attach(OomOps, new FreeTierFirst(), { group: renders });
const timeline = recordTimeline(rt, { intervalMs: 10 });
const start = (tier, input, ...args) =>
  renders.spawn(process.execPath, ['-e', `(${work})(${args})`], { name: tier, labels: { tier }, input });

const finish = new PassThrough();
const paid = start('paid', finish, 220, 4);
await sleep(900);
const free = start('free', new PassThrough(), 2 * LIMIT_MIB, 0.75);
const failure = await free.catch((error) => error);
await sleep(2000);
finish.end();
await paid;
await rt.close();

const { traceEvents } = timeline.toJSON();
const curveOf = ({ id, name }) =>
  traceEvents
    .filter((event) => event.ph === 'C' && event.name === `task ${id} (${name})`)
    .map(({ ts, args }) => ({ seconds: ts / 1e6, mib: args.bytes / 2 ** 20 }));
const { policy, durationMs } = failure.event;

writeFileSync(
  process.argv[2] ?? new URL('../docs/oom.svg', import.meta.url),
  chart({
    title: 'Two jobs share a memory limit. Your policy picks who goes.',
    limitMiB: LIMIT_MIB,
    survivor: { curve: curveOf(paid), label: 'paid tier', note: 'the largest process, and it finishes' },
    victim: { curve: curveOf(free), label: 'free tier', note: 'leaks' },
    kill: {
      seconds: traceEvents.find((event) => event.cat === 'oom').ts / 1e6,
      label: `${policy} kills the leak`,
      note: `paused at the limit, settled in ${Math.max(1, Math.round(durationMs))} ms`,
    },
  }),
);
