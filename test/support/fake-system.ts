import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A directory of made-up system files, which is removed when the test ends. */
export function fakeSystem(files) {
  const root = mkdtempSync(join(tmpdir(), 'structops-system-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  function write(changes) {
    for (const [path, text] of Object.entries(changes)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), `${text}\n`);
    }
  }
  write(files);
  return { root, write, remove: (path) => rmSync(join(root, path), { recursive: true }) };
}

export const RAM = 8 * 2 ** 30;
export const machine = { 'proc/meminfo': `MemTotal: ${RAM / 1024} kB\nMemFree: 1 kB\nMemAvailable: ${RAM / 2048} kB` };

/** The files of a cgroup v2 directory. */
export const cgroupV2 = (path, max, current = 0, inactive = 0, active = 0) => ({
  [`sys/fs/cgroup/${path}/memory.max`]: max,
  [`sys/fs/cgroup/${path}/memory.current`]: current,
  [`sys/fs/cgroup/${path}/memory.stat`]: `anon 1\nfile 1\ninactive_file ${inactive}\nactive_file ${active}`,
});
