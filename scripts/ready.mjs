// Makes a checkout ready to run: installs from the lockfile if that has not been done, and builds if dist is stale.
// The declarations are left to `npm run build`, since they take ten times as long as the code and nothing runs them.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });
const within = (directory) => readdirSync(directory, { recursive: true }).map((file) => join(directory, file));

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}
const inputs = ['package-lock.json', 'tsup.config.ts', ...within('scripts'), ...within('src')];
if (modified('dist/index.js') < Math.max(...inputs.map(modified))) run('npm run --silent build -- --silent --no-dts');
