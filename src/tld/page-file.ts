import { closeSync, fstatSync } from 'node:fs';
import { openNamelessFile } from '../platform/files.js';
import { PAGE_VARIABLE, PATH_VARIABLE } from './current-task.js';
import type { TldKeys } from './keys.js';
import { type PageReader, readPageFile } from './page.js';

/** The host's end of a process's page. */
export class PageFile implements PageReader {
  readonly fd: number;
  #open = true;

  private constructor(fd: number) {
    this.fd = fd;
  }

  /** `undefined` where no directory can be written to. */
  static open(): PageFile | undefined {
    const fd = openNamelessFile();
    return fd === undefined ? undefined : new PageFile(fd);
  }

  /** Tells a child that has the file as descriptor `fd` where to find it. */
  environment(fd: number): Record<string, string> {
    return {
      [PAGE_VARIABLE]: `${fd}:${fstatSync(this.fd, { bigint: true }).ino}`,
      ...(process.platform === 'linux' && { [PATH_VARIABLE]: `/proc/${process.pid}/fd/${this.fd}` }),
    };
  }

  read<T>(keys: TldKeys<T>, stamp?: number): T | undefined {
    return this.#open ? readPageFile(this.fd, keys, stamp) : undefined;
  }

  close(): void {
    if (this.#open) closeSync(this.fd);
    this.#open = false;
  }
}
