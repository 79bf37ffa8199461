import { fstatSync } from 'node:fs';
import type { TldKeys } from './keys.js';
import { type PageWriter, privatePage } from './page.js';

/** Names the descriptor of a spawned program's page, and the inode that it must have: `3:1234`. */
export const PAGE_VARIABLE = 'STRUCTOPS_TLD';

/** The task that a spawned program is. */
export interface CurrentTask {
  /** The task's values. A store is one small write, which policies see at once. */
  tld<T>(keys: TldKeys<T>): T;
}

const CURRENT = Symbol.for('structops.currentTask');

/** The variable can be inherited without the descriptor, whose number may then belong to some other file. */
function inheritedPage(): number | undefined {
  const [fd, inode] = process.env[PAGE_VARIABLE]?.split(':') ?? [];
  try {
    const stats = fstatSync(Number(fd), { bigint: true });
    return stats.isFile() && stats.nlink === 0n && String(stats.ino) === inode ? Number(fd) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * For a Node program that was started with `group.spawn`. A pooled or in-process job uses its `ctx` instead. When the
 * program is run in any other way, its values are simply its own.
 */
export function currentTask(): CurrentTask {
  const realm = globalThis as { [CURRENT]?: CurrentTask };
  let page: PageWriter | undefined;
  realm[CURRENT] ??= {
    tld(keys) {
      page ??= privatePage(undefined, inheritedPage());
      return page.values(keys);
    },
  };
  return realm[CURRENT];
}
