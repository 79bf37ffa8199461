import { toError } from '../core/errors.js';
import type { Attachment, CallbackName, HostCallback } from '../core/link-types.js';
import type { GroupRef } from '../groups/types.js';
import type { SchedContext } from './kfuncs.js';
import type { SchedOps } from './ops.js';
import type { Queue } from './queue.js';
import type { SchedExitInfo } from './types.js';

type Name = CallbackName<SchedOps>;
type Callbacks = { readonly [N in Name]: HostCallback<NonNullable<SchedOps[N]>> | undefined };

const NAMES = [
  ...['init', 'exit', 'selectSlot', 'enqueue', 'dequeue', 'dispatch', 'runnable', 'running', 'tick', 'stopping'],
  ...['quiescent', 'initTask', 'exitTask', 'initGroup', 'exitGroup'],
] as Name[];

/** One ops object's time in charge. Without an attachment it has no callbacks, which makes it first come, first served. */
export class Scheduler {
  readonly attachment: Attachment<SchedOps, GroupRef> | undefined;
  readonly name: string;
  readonly anySlot: boolean;
  /** These never throw: a fault ends the scheduler instead. */
  readonly on: Callbacks;
  readonly queues = new Map<number, Queue>();
  /** Once set, it decides nothing more. It is still told what happens, so that its books balance. */
  ending: SchedExitInfo | undefined;

  constructor(attachment: Attachment<SchedOps, GroupRef> | undefined, context: SchedContext) {
    this.attachment = attachment;
    this.name = attachment?.link.name ?? 'fifo';
    this.anySlot = attachment?.ops.anySlot ?? !attachment?.ops.dispatch;
    const guard = (name: Name) => {
      const callback = attachment?.callback(name, { context }) as ((...args: unknown[]) => unknown) | undefined;
      if (!callback) return undefined;
      return (...args: unknown[]) => {
        try {
          return callback(...args);
        } catch (thrown) {
          const cause = toError(thrown);
          this.end({ reason: 'error', error: cause, message: `${name} threw: ${cause.message}` });
          return undefined;
        }
      };
    };
    this.on = Object.fromEntries(NAMES.map((name) => [name, guard(name)])) as Callbacks;
  }

  /** The first reason stands. */
  end(info: SchedExitInfo): void {
    this.ending ??= info;
  }
}
