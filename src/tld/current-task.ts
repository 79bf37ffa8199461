import { type BigIntStats, fstatSync, openSync, statSync } from 'node:fs';
import type { TldKeys } from './keys.js';
import { filePage, type PageWriter, privatePage } from './page.js';

/** Names the descriptor of a spawned program's page, and the inode that it must have: `3:1234`. */
export const PAGE_VARIABLE = 'STRUCTOPS_TLD';
/** A path to the same file, for a program whose parent did not pass the descriptor on. */
export const PATH_VARIABLE = 'STRUCTOPS_TLD_PATH';

/** The task that the calling code is part of. */
export interface CurrentTask {
  /** The task's values. Policies see a store at once. */
  tld<T>(keys: TldKeys<T>): T;
}

const CURRENT = Symbol.for('structops.currentTask');

const realm = globalThis as { [CURRENT]?: CurrentTask };

function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** The variables can be inherited without the descriptor, whose number may then belong to some other file. */
function inheritedPage(): number | undefined {
  const [fd, inode] = process.env[PAGE_VARIABLE]?.split(':') ?? [];
  const path = process.env[PATH_VARIABLE];
  const isPage = (stats?: BigIntStats) => stats?.isFile() && stats.nlink === 0n && String(stats.ino) === inode;
  if (isPage(attempt(() => fstatSync(Number(fd), { bigint: true })))) return Number(fd);
  return attempt(() => (path && isPage(statSync(path, { bigint: true })) ? openSync(path, 'r+') : undefined));
}

/** Makes `currentTask` give a pool worker's running job, in every copy of this package that the job loads. */
export function provideCurrentTask(task: CurrentTask): void {
  realm[CURRENT] = task;
}

/**
 * The task of a Node program that was started with `group.spawn`, or in a pool's worker the job that is running. An
 * in-process job uses its `ctx` instead. When a program is run in any other way, its values are simply its own.
 */
export function currentTask(): CurrentTask {
  let page: PageWriter | undefined;
  realm[CURRENT] ??= {
    tld(keys) {
      if (!page) {
        const fd = inheritedPage();
        page = fd === undefined ? privatePage() : filePage(fd);
      }
      return page.values(keys);
    },
  };
  return realm[CURRENT];
}
