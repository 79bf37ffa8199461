import { toError } from '../core/errors.js';
import type { Attachment, CallbackName, HostCallback } from '../core/link-types.js';
import type { GroupRef } from '../groups/types.js';
import type { SchedContext } from './kfuncs.js';
import { MAX_TIMEOUT_MS, type SchedOps } from './ops.js';
import type { Queue } from './queue.js';
import type { SchedExitInfo } from './types.js';

type Name = CallbackName<SchedOps>;
type Callbacks = { readonly [N in Name]: HostCallback<NonNullable<SchedOps[N]>> | undefined };

/** How many arguments each takes after `kf`. */
const ARITY: Record<Name, number> = {
  ...{ init: 0, exit: 1, selectSlot: 2, enqueue: 2, dequeue: 2, dispatch: 2, runnable: 1, running: 2, tick: 2 },
  ...{ stopping: 3, quiescent: 1, initTask: 1, exitTask: 1, initGroup: 1, exitGroup: 1, groupReady: 1 },
};

/** One ops object's time in charge. Without an attachment it has no callbacks, which makes it first come, first served. */
export class Scheduler {
  readonly attachment: Attachment<SchedOps, GroupRef> | undefined;
  readonly name: string;
  readonly anySlot: boolean;
  readonly timeoutMs: number;
  /** These never throw: a fault ends the scheduler instead. */
  readonly on: Callbacks;
  readonly queues = new Map<number, Queue>();
  /** Once set, it decides nothing more. It is still told what happens, so that its books balance. */
  ending: SchedExitInfo | undefined = undefined;
  /** How many tasks have been taken back that it kept, and so how often it may be excused for dispatching in vain. */
  staleTasks = 0;

  constructor(attachment: Attachment<SchedOps, GroupRef> | undefined, context: SchedContext) {
    this.attachment = attachment;
    this.name = attachment?.link.name ?? 'fifo';
    this.anySlot = attachment?.ops.anySlot ?? !attachment?.ops.dispatch;
    this.timeoutMs = attachment?.ops.timeoutMs ?? MAX_TIMEOUT_MS;
    const guard = (name: Name) => {
      const callback = attachment?.callback(name, { context }) as ((...args: unknown[]) => unknown) | undefined;
      if (!callback) return undefined;
      const arity = ARITY[name];
      return (a: unknown, b: unknown, c: unknown) => {
        try {
          if (arity === 2) return callback(a, b);
          if (arity === 1) return callback(a);
          return arity === 3 ? callback(a, b, c) : callback();
        } catch (thrown) {
          const cause = toError(thrown);
          this.end({ reason: 'error', error: cause, message: `${name} threw: ${cause.message}` });
          return undefined;
        }
      };
    };
    this.on = Object.fromEntries(Object.keys(ARITY).map((name) => [name, guard(name as Name)])) as Callbacks;
  }

  /** The first reason stands. */
  end(info: SchedExitInfo): void {
    this.ending ??= info;
  }
}
