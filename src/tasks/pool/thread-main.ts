// A pool thread's program.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { PageWriter } from '../../tld/page.js';
import { KeyTable } from '../../tld/table.js';
import { JobLoop } from './job-loop.js';
import { type Request, SharedClaims, type WorkerSetup } from './protocol.js';

export interface ThreadSetup extends Omit<WorkerSetup, 'workerData'> {
  /** A port of its own, since jobs may use `parentPort`. */
  readonly port: MessagePort;
  readonly claims: Int32Array;
  readonly table: ArrayBufferLike;
  readonly page: ArrayBufferLike;
}

parentPort!.once('message', ({ port, claims, table, page, ...setup }: ThreadSetup) => {
  const keyTable = new KeyTable(table);
  const loop = new JobLoop(
    { ...setup, workerData },
    {
      claims: new SharedClaims(claims),
      send: (type, job, value, ms, transfer) => port.postMessage([type, job, value, ms], transfer),
      openPage: (job) => new PageWriter(keyTable, page, job),
    },
  );
  port.on('message', (request: Request) => {
    loop.receive(request);
    loop.work();
  });
});
