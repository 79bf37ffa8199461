// Makes a checkout ready to run: installs from the lockfile if that has not been done, and builds if dist is stale.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}
const sources = readdirSync('src', { recursive: true }).map((file) => modified(join('src', file)));
if (modified('dist/index.d.ts') < Math.max(...sources)) run('npm run --silent build -- --silent');
