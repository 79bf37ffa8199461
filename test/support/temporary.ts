import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A new directory that is removed when the test ends. */
export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'structops-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
