import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { createWorker } from 'structops/bullmq';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { until } from '../support/processes.js';
import { startRedis } from './redis.js';

/** Starts a Redis for the file, and gives a function that makes a new queue on it. */
export function useQueues() {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis?.remove());

  return (connection = redis.connection) => {
    const queue = new Queue(randomUUID(), { connection });
    onTestFinished(() => queue.close());
    return {
      queue,
      add: (count, options?) =>
        queue.addBulk(Array.from({ length: count }, (_, n) => ({ name: 'job', data: { n }, opts: options }))),
      work(rt, processor, options?) {
        const worker = createWorker(rt, queue.name, processor, { connection, ...options });
        onTestFinished(() => worker.close(true));
        return worker;
      },
      /** Waits until the counts are these. */
      reach: (counts) =>
        until(async () => {
          const actual = await queue.getJobCounts();
          return Object.entries(counts).every(([state, count]) => actual[state] === count);
        }),
    };
  };
}

/** A job that holds its slot until it is cancelled. */
export const forever = (ctx) => sleep(3_600_000, undefined, { signal: ctx.signal });
