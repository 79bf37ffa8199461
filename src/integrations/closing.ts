import type { Runtime, StructOpsError } from '../index.js';

/** True from the call of `rt.close()`. Its streams complete only later, after every task has failed. */
export function isClosing(rt: Runtime): boolean {
  try {
    rt.group('/');
    return false;
  } catch (error) {
    if ((error as StructOpsError).code === 'ESHUTDOWN') return true;
    throw error;
  }
}
