// Two tenants share 400 MiB. One renders an honest, large video; the other's script leaks. Run with: npm start
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { createRuntime, OomOps } from 'structops';

/** Takes 220 MiB, works for a while, and finishes. */
const render = `
  const frames = Array.from({ length: 220 }, () => Buffer.alloc(2 ** 20, 1));
  console.log('loaded');
  process.stdin.resume().on('end', () => console.log(frames.length + ' frames rendered'));`;
/** Takes 2 MiB every 10 ms, for ever. */
const leak = 'const cache = []; setInterval(() => cache.push(Buffer.alloc(2 * 2 ** 20, 1)), 10)';

class FreeTierFirst {
  name = 'free-tier-first';

  handleOutOfMemory(kf, oc) {
    const victim = oc.tasks.find((task) => task.group.labels.tier === 'free');
    if (!victim) return 'pass';
    kf.killTask(victim, 'the free tier goes first');
    return 'handled';
  }
}

const rt = createRuntime({ slots: 2 });
const tenants = rt.group('tenants', { memory: { max: '400MiB' } });
const acme = rt.group('tenants/acme', { labels: { tier: 'paid' } });
const hobby = rt.group('tenants/hobby', { labels: { tier: 'free' } });
rt.oom$.subscribe((event) => console.log(`${event.report.replace(/^(?=.)/gm, '    ')}\n`));

async function runBoth() {
  const input = new PassThrough();
  const video = acme.spawn(process.execPath, ['-e', render], { name: 'video render', input });
  await once(video.stdout, 'data');
  const script = hobby.spawn(process.execPath, ['-e', leak], { name: 'leaky script' });
  await Promise.allSettled([script]);
  input.end();
  for (const task of [video, script]) {
    const outcome = await task.then(
      ({ stdout }) => stdout.trim().split('\n').at(-1),
      (error) => error.code,
    );
    console.log(`  ${task.ref.group.path}, ${task.name}: ${outcome}`);
  }
}

console.log("1. By the kernel's rule the largest process dies, whoever is at fault.\n");
await runBoth();

console.log('\n2. The same jobs, with a ten-line policy attached.\n');
rt.attach(OomOps, new FreeTierFirst(), { group: tenants });
await runBoth();

const { peak } = tenants.stats().memory;
console.log(`\nThe host lived through both, and the tenants never held more than ${(peak / 2 ** 20).toFixed(1)} MiB.`);
await rt.close();
