// Six transcodes, six slots, and memory for two. With a reserve they take turns, and none has to be killed.
// It needs ffmpeg on the PATH: node examples/ffmpeg.mjs [directory for the videos]
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createRuntime } from 'structops';

const directory = process.argv[2] ?? mkdtempSync(join(tmpdir(), 'transcodes-'));
const source = join(directory, 'source.mkv');
const quiet = ['-nostdin', '-y', '-loglevel', 'error'];
const inMiB = (bytes) => `${Math.round(bytes / 2 ** 20)} MiB`;

const rt = createRuntime({ slots: 6 });
const transcodes = rt.group('transcodes');

function transcode(name, options) {
  const encode = ['-threads', '1', '-c:v', 'libx264', '-preset', 'veryfast', join(directory, `${name}.mp4`)];
  return transcodes.spawn('ffmpeg', [...quiet, '-threads', '1', '-i', source, ...encode], { name, ...options });
}

await rt.root.spawn('ffmpeg', [...quiet, '-f', 'lavfi', '-i', 'testsrc2=s=1280x720:d=1.5', '-c:v', 'mpeg4', source]);

// The way to choose a reserve: run one, and add a margin to its peak.
const { peakMemory } = await transcode('trial');
const reserve = Math.ceil(peakMemory * 1.25);
transcodes.update({ memory: { max: 2.5 * reserve } });
console.log(`One peaks at ${inMiB(peakMemory)}. Each reserves ${inMiB(reserve)} of ${inMiB(2.5 * reserve)}.`);

let most = 0;
rt.on('task', ({ task, state }) => {
  if (state !== 'running') return;
  const { running, queued } = transcodes.stats();
  most = Math.max(most, running);
  console.log(`${task.name} starts: ${running} running, ${queued} waiting`);
});
await Promise.all([1, 2, 3, 4, 5, 6].map((number) => transcode(`clip-${number}`, { reserve })));

const { memory, events } = transcodes.stats();
console.log(`At most ${most} ran at once, in ${inMiB(memory.peak)}; ${events.oomKill} were killed. See ${directory}`);
await rt.close();
