// A BullMQ worker whose jobs share a memory limit. One job leaks, and fails with the report; the others complete.
// It needs a Redis on this machine: REDIS_PORT=6379 node examples/bullmq-worker.mjs
import { Queue, QueueEvents } from 'bullmq';
import { createRuntime } from 'structops';
import { createWorker } from 'structops/bullmq';

const connection = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT ?? 6379) };
const name = `structops-example-${process.pid}`;
const programs = {
  invoice: 'console.log("rendered")',
  runaway: 'const kept = []; setInterval(() => kept.push(Buffer.alloc(4 << 20, 1)), 10)',
};

// This much runs on every machine.
const rt = createRuntime();
const tenants = rt.group('tenants', { memory: { max: '128MiB' } });
const worker = createWorker(
  rt,
  name,
  async (job, _token, signal) => {
    const group = rt.group(`tenants/${job.data.tenant}`);
    const { stdout } = await group.spawn(process.execPath, ['-e', programs[job.name]], { name: job.name, signal });
    return stdout.trim();
  },
  { connection, group: tenants },
);

// This runs wherever the jobs come from.
const queue = new Queue(name, { connection });
const events = new QueueEvents(name, { connection });
await events.waitUntilReady();
const jobs = await queue.addBulk([
  { name: 'invoice', data: { tenant: 'acme' } },
  { name: 'runaway', data: { tenant: 'globex' }, opts: { attempts: 2 } },
  { name: 'invoice', data: { tenant: 'initech' } },
]);
for (const job of jobs) {
  const outcome = await job.waitUntilFinished(events).catch((error) => `failed. ${error.message}`);
  console.log(`${job.data.tenant}: ${outcome}`);
}

await worker.close();
await rt.close();
await queue.obliterate();
await Promise.all([queue.close(), events.close()]);
