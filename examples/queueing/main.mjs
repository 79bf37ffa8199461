// A bulk upload and a chat share one slow connection, first under FIFO and then under fair queueing.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createRuntime } from 'structops';
import { Fair, Fifo } from './disciplines.mjs';
import { QdiscOps } from './qdisc-ops.mjs';
import { Shaper } from './shaper.mjs';

const packets = (count, flow, bytes) => Array(count).fill({ flow, data: Buffer.from(`${flow.padEnd(bytes - 1)}\n`) });
const traffic = [...packets(60, 'bulk', 1000), ...packets(4, 'chat', 100), ...packets(20, 'bulk', 1000)];

const rt = createRuntime();
rt.on('link', ({ error }) => error && console.error(error.message));
const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');

for (const discipline of [new Fifo(64), new Fair(64)]) {
  const link = rt.attach(QdiscOps, discipline);
  const shaper = new Shaper(rt, { bytesPerSecond: 250_000 });
  const received = once(server, 'connection').then(([socket]) => text(socket));
  const began = performance.now();
  let dropped = 0;
  shaper.on('drop', () => dropped++);

  for (const packet of traffic) shaper.write(packet);
  await pipeline(shaper.end(), connect(server.address().port, '127.0.0.1'));

  const flows = (await received).match(/\w+/g);
  const places = flows.flatMap((flow, index) => (flow === 'chat' ? [index + 1] : []));
  const ms = Math.round(performance.now() - began);
  console.log(
    `${discipline.name}: ${flows.length} sent in ${ms} ms, ${dropped} dropped; chat came ${places.join(', ')}`,
  );
  await link.detach();
}

server.close();
await rt.close();
