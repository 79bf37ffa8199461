// A small HTTP service in which one tenant's backlog does not hold up the others.
//
// Each request runs as a task in its tenant's group. The program starts the server on loopback, floods it as one
// tenant, calls it as two more, and prints how long each waited.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createRuntime } from 'structops';

const rt = createRuntime({ slots: 2, maxQueued: 1000 });
const tenants = new Map([
  ['bulk', rt.group('tenants/bulk')],
  ['small', rt.group('tenants/small')],
  ['premium', rt.group('tenants/premium', { weight: 400 })],
]);

/** Stands in for real work, such as rendering a report. */
const render = (ctx) => sleep(25, undefined, { signal: ctx.signal });

let finished = 0;

async function handle(request, response) {
  const reply = (status, body) =>
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  const group = tenants.get(request.headers['x-tenant']);
  if (!group) return reply(403, { error: 'unknown tenant' });

  const [arrivedAt, finishedBefore] = [performance.now(), finished];
  const task = group.run(render, { name: request.url, timeoutMs: 5000 });
  // A client that has gone needs no answer, so its task leaves the queue.
  response.once('close', () => task.cancel('the client has gone'));
  try {
    await task;
    reply(200, { ms: performance.now() - arrivedAt, servedMeanwhile: finished++ - finishedBefore });
  } catch (error) {
    reply(error.code === 'EAGAIN' ? 503 : 500, { error: error.message });
  }
}

const server = createServer(handle).listen(0, '127.0.0.1');
await once(server, 'listening');

async function call(tenant) {
  const { port } = server.address();
  const [response] = await once(
    get({ host: '127.0.0.1', port, agent: false, headers: { 'x-tenant': tenant } }),
    'response',
  );
  if (response.statusCode !== 200) throw new Error((await json(response)).error);
  return json(response);
}

async function burst(tenant, count) {
  const answers = await Promise.all(Array.from({ length: count }, () => call(tenant)));
  const most = (field) => Math.round(Math.max(...answers.map((answer) => answer[field])));
  console.log(
    `${tenant}: ${count} requests, the slowest in ${most('ms')} ms, behind ${most('servedMeanwhile')} others`,
  );
}

const flood = burst('bulk', 80);
while (finished < 4) await sleep(1);
await Promise.all([flood, burst('small', 8), burst('premium', 8)]);

server.close();
await rt.close();
