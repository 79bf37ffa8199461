// Image jobs that report their progress. One is far too large for the limit, and is the one that has got least far
// when memory runs out, so it is killed and the others finish. Usage: node main.mjs [directory for the thumbnails]
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createRuntime, OomOps } from 'structops';
import { leastProgressFirst } from 'structops/policies';
import { keys } from './job.mjs';

const [directory] = process.argv.slice(2);
const rt = createRuntime({ slots: 2 });
const images = rt.group('images', { memory: { max: '192MiB' } });
rt.attach(OomOps, leastProgressFirst(), { group: images });
const pool = rt.pool({ module: new URL('./job.mjs', import.meta.url), group: images });

const sizes = { avatar: 1024, poster: 2048, banner: 1536, mural: 32_768 };
const tasks = Object.entries(sizes).map(([name, size]) => pool.run({ size }, { name }));

const display = setInterval(() => {
  for (const task of tasks) {
    const status = task.tld(keys);
    if (status) console.log(`${task.name}: ${status.stage}, ${Math.round(100 * status.progress)}%`);
  }
}, 100);

for (const task of tasks) {
  try {
    const image = await task;
    if (directory) writeFileSync(join(directory, `${task.name}.pgm`), image);
    console.log(`${task.name}: done, ${image.length} bytes`);
  } catch (error) {
    if (error.code !== 'OOM_KILLED') throw error;
    console.log(`${task.name}: killed, because ${error.event.victims[0].reason}`);
  }
}
clearInterval(display);
await rt.close();
