import { ignore, isThenable, StructOpsError, toError } from './errors.js';
import { type CallSite, Frame } from './frame.js';
import type { Readers } from './grace.js';
import type { CallbackDefinition } from './ops-type.js';
import { Handle } from './refs.js';

/** One callback of one attached object, with the context and deadline that the host chose. */
export class Invoker {
  readonly #definition: CallbackDefinition;
  readonly #ops: object;
  readonly #callback: (...args: unknown[]) => unknown;
  readonly #site: CallSite;
  readonly #readers: Readers;
  readonly #timeoutMs: number;
  readonly #report: (error: Error) => void;

  constructor(
    definition: CallbackDefinition,
    ops: object,
    site: CallSite,
    readers: Readers,
    timeoutMs: number,
    report: (error: Error) => void,
  ) {
    this.#definition = definition;
    this.#ops = ops;
    this.#callback = (ops as Record<string, (...args: unknown[]) => unknown>)[definition.name]!;
    this.#site = site;
    this.#readers = readers;
    this.#timeoutMs = timeoutMs;
    this.#report = report;
  }

  /** Calls with arguments that have been checked. A fault is reported, then thrown. */
  call(args: unknown[]): unknown {
    const frame = this.#open();
    try {
      const value = this.#enter(frame, args);
      if (typeof value === 'object' && isThenable(value)) {
        value.then(undefined, ignore);
        throw new StructOpsError('EINVAL', `${frame.where} is not sleepable, but returned a promise`);
      }
      const result = this.#accept(frame, value);
      this.#close(frame, true);
      return result;
    } catch (error) {
      throw this.#fail(frame, error);
    }
  }

  /** The same for a sleepable callback, which is given up on at its deadline. */
  callSleepable(args: unknown[]): Promise<unknown> {
    const frame = this.#open();
    return new Promise((resolve, reject) => {
      const fail = (error: unknown) => {
        timer.cancel();
        if (frame.open) reject(this.#fail(frame, error));
      };
      const finish = (value: unknown) => {
        if (!frame.open) return;
        timer.cancel();
        const result = this.#accept(frame, value);
        this.#close(frame, true);
        resolve(result);
      };
      const timer = this.#site.owner.clock.after(this.#timeoutMs, () => fail(this.#overrun()));
      try {
        const value = this.#enter(frame, args);
        if (isThenable(value)) Promise.resolve(value).then(finish).catch(fail);
        else finish(value);
      } catch (error) {
        fail(error);
      }
    });
  }

  #open(): Frame {
    this.#readers.enter();
    const timeoutMs = this.#timeoutMs;
    return new Frame(this.#site, timeoutMs === Infinity ? timeoutMs : this.#site.owner.clock.now() + timeoutMs);
  }

  #enter(frame: Frame, given: unknown[]): unknown {
    const { Kf, parameters, takesRefs } = this.#definition;
    const args = takesRefs ? given.map((value, at) => frame.lend(parameters[at], value, `argument ${at + 1}`)) : given;
    const kf = new Kf(frame);
    // Spelling out the common lengths is several times faster than spreading.
    if (args.length === 1) return this.#callback.call(this.#ops, kf, args[0]);
    if (args.length === 2) return this.#callback.call(this.#ops, kf, args[0], args[1]);
    if (args.length === 3) return this.#callback.call(this.#ops, kf, args[0], args[1], args[2]);
    return this.#callback.call(this.#ops, kf, ...args);
  }

  #accept(frame: Frame, value: unknown): unknown {
    if (frame.overdue) throw this.#overrun();
    const { result } = this.#definition;
    if (!result) return undefined;
    if (!result.accepts(value)) throw result.refusal(`${frame.where}: the result`, value);
    if (!result.ref || value === undefined || value === null) return value;
    const handle = Handle.from(value, `${frame.where}: the result`, result.ref.kind);
    return result.ref.owned ? handle.take('the return') : handle.read('the return');
  }

  /** A callback that failed is not blamed for its references as well. */
  #close(frame: Frame, reportLeaks: boolean): void {
    frame.open = false;
    if (frame.owned) {
      for (const handle of frame.owned) {
        handle.reclaim();
        if (!reportLeaks) continue;
        const what = `the ${handle.kind.name} from ${handle.origin}`;
        this.#report(new StructOpsError('EBUSY', `${frame.where}: leaked ${what}. Release, store or return it.`));
      }
    }
    this.#readers.leave();
  }

  #fail(frame: Frame, thrown: unknown): Error {
    const error = frame.overdue ? this.#overrun() : toError(thrown);
    this.#close(frame, false);
    this.#report(error);
    return error;
  }

  #overrun(): Error {
    return new StructOpsError(
      'TIMED_OUT',
      `${this.#site.where} overran its deadline of ${Math.round(this.#timeoutMs)} ms`,
    );
  }
}
