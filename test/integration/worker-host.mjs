// One machine of the farm: node worker-host.mjs PORT NAME. It closes when its input does.
import { once } from 'node:events';
import { createRuntime } from 'structops';
import { createWorker } from 'structops/bullmq';
import { HOG } from '../support/hog.mjs';

const [port, host] = process.argv.slice(2);
const rt = createRuntime({ slots: 3, system: false, memory: { max: '128MiB' } });

const commands = {
  // The grandchild is there to be left behind, if anything is.
  sound: ['sh', ['-c', 'sleep 0.1 & wait']],
  broken: ['sh', ['-c', 'echo no such font >&2; exit 3']],
  leak: [process.execPath, [HOG, '700@1000', 'exit']],
  // On the host that is going to be killed, it would outlive the test.
  long: ['sh', ['-c', host === 'doomed' ? 'sleep 600 & wait' : 'true']],
};

const worker = createWorker(
  rt,
  'farm',
  async ({ name, data }) => {
    await rt.group(`tenants/${data.tenant}`).spawn(...commands[name]);
    return host;
  },
  {
    connection: { host: '127.0.0.1', port: Number(port) },
    lockDuration: 4000,
    stalledInterval: 1000,
    maxStalledCount: 5,
  },
);
worker.on('error', (error) => console.log(`${host}: ${error.message}`));

await once(process.stdin.resume(), 'end');
await worker.close();
await rt.close();
