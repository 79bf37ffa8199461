import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

export const TOP = '/sys/fs/cgroup';

export const subgroups = (directory) =>
  readdirSync(directory, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name);

export const read = (path) => readFileSync(path, 'utf8').trim();

export const cgroupOf = (pid) => TOP + read(`/proc/${pid}/cgroup`).slice('0::'.length);

export const kernelKills = (directory) => Number(/^oom_kill (\d+)/m.exec(read(`${directory}/memory.events`))[1]);

/** Runs a program of test/fixtures inside a cgroup. */
export async function runInside(cgroup, name, ...args) {
  const program = fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
  const enter = ['-c', 'echo $$ >"$0" && exec "$@"', `${cgroup}/cgroup.procs`];
  const child = spawn('sh', [...enter, process.execPath, program, ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  const [stdout, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  return { stdout, code, signal };
}
