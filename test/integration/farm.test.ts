import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/processes.js';
import { startProgram } from './programs.js';
import { startRedis } from './redis.js';

const kindOf = (n) => (n % 15 === 7 ? 'leak' : n % 50 === 20 ? 'broken' : 'sound');

test('300 jobs on two hosts each end with their cause, through a SIGKILL of one host and a restart of Redis', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.remove());
  const queue = new Queue('farm', { connection: redis.connection }).on('error', () => {});
  onTestFinished(() => queue.close());
  const startHost = (name) => startProgram('test/integration/worker-host.mjs', [`${redis.connection.port}`, name]);
  const finished = (count) =>
    until(async () => (await queue.getJobCountByTypes('completed', 'failed')) >= count, 100_000);

  const doomed = startHost('doomed');
  const long = await queue.add('long', { tenant: 't0' });
  await until(() => long.isActive());
  const survivor = startHost('survivor');
  await until(async () => (await queue.getWorkersCount()) === 2);
  await queue.addBulk(
    Array.from({ length: 299 }, (_, n) => ({ name: kindOf(n), data: { tenant: `t${n % 5}` }, opts: { attempts: 2 } })),
  );

  await finished(100);
  // At least the host, its reaper, and the long job's shell and sleep.
  expect(doomed.family().length).toBeGreaterThanOrEqual(4);
  doomed.child.kill('SIGKILL');
  await finished(150);
  expect(await queue.getWaitingCount()).toBeGreaterThan(0);
  await redis.kill();
  await redis.revive();
  await finished(300);

  const [completed, failed] = await Promise.all([queue.getCompleted(), queue.getFailed()]);
  const named = (jobs, name) => jobs.filter((job) => job.name === name);
  expect(new Set([...completed, ...failed].map((job) => job.id)).size).toBe(300);
  expect([named(completed, 'sound').length, named(failed, 'leak').length, named(failed, 'broken').length]).toEqual([
    273, 20, 6,
  ]);
  for (const job of named(failed, 'leak')) expect(job.failedReason).toMatch(/Out of memory: \/ needs[^$]+Killed task/);
  for (const job of named(failed, 'broken')) expect(job.failedReason).toMatch(/code 3[^$]+no such font/);
  expect(new Set(failed.map((job) => job.attemptsMade))).toEqual(new Set([2]));
  expect(new Set(completed.map((job) => job.returnvalue))).toEqual(new Set(['doomed', 'survivor']));
  expect(named(completed, 'long')).toMatchObject([{ returnvalue: 'survivor', stalledCounter: 1 }]);

  survivor.child.stdin.end();
  expect(await survivor.ended).toMatchObject({ code: 0, stderr: '' });
  expect([...doomed.family(), ...survivor.family()]).toEqual([]);
});
