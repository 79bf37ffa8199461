// Follows a Python program through its task-local data. It needs python3.
import { createRuntime, defineTldKeys } from 'structops';

const keys = defineTldKeys({ progress: 'f64', found: 'u32' });
const rt = createRuntime();
const task = rt.root.spawn('python3', ['-B', 'primes.py', '300000'], { cwd: new URL('.', import.meta.url) });

const display = setInterval(() => {
  const status = task.tld(keys);
  if (status) console.log(`${Math.round(100 * status.progress)}%, ${status.found} so far`);
}, 100);

try {
  console.log(`There are ${(await task).stdout.trim()} primes below 300,000.`);
} finally {
  clearInterval(display);
  await rt.close();
}
