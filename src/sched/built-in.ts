import type { GroupRef, TaskRef } from '../groups/types.js';
import type { SchedContext } from './kfuncs.js';
import type { DispatchKfuncs, Dsq, InsertOptions, SetupKfuncs } from './types.js';

type Needed = 'now' | 'canStart' | 'createDsq' | 'destroyDsq' | 'dsqPeek' | 'dsqInsertVtime' | 'dsqMoveToLocal';

/**
 * The kfuncs that the default scheduler uses, without the checks of each call's arguments, place and lifetime. The same
 * code passes those checks when it is attached as `weightedFair()`.
 */
export class BuiltInKfuncs implements Pick<DispatchKfuncs & SetupKfuncs, Needed> {
  readonly #context: SchedContext;

  constructor(context: SchedContext) {
    this.#context = context;
  }

  now(): number {
    return this.#context.now();
  }
  canStart(subject: TaskRef | GroupRef): boolean {
    return this.#context.canStart(subject);
  }
  createDsq(id: number): void {
    this.#context.createDsq(id);
  }
  destroyDsq(dsq: Dsq): void {
    this.#context.destroyDsq(dsq);
  }
  dsqPeek(dsq: Dsq): TaskRef | undefined {
    return this.#context.peek(dsq);
  }
  dsqInsertVtime(task: TaskRef, dsq: Dsq, vtime: number, options?: InsertOptions): void {
    this.#context.insert(task, dsq, vtime, options);
  }
  dsqMoveToLocal(dsq: Dsq): boolean {
    return this.#context.moveToLocal(dsq);
  }
}
