import type { Clock } from './clock.js';
import { invalid, StructOpsError } from './errors.js';
import type { CallInfo, KfuncDefinition } from './kfunc.js';
import type { LinkInfo, Scope } from './link-types.js';
import { Handle, type RefScope } from './refs.js';
import type { Contract, Parameter } from './signature.js';

/** A list or tree that a link has put objects in. */
export interface Holding {
  /** The link has closed. */
  abandon(owner: FrameOwner): void;
}

/** The link that a call runs under. */
export interface FrameOwner {
  readonly group: Scope;
  readonly clock: Clock;
  readonly holdings: Set<Holding>;
}

/** What the calls of one bound callback have in common. */
export interface CallSite {
  readonly owner: FrameOwner;
  readonly context: unknown;
  readonly callback: string;
  readonly where: string;
  info(): LinkInfo;
}

/** One call of one callback. Its `kf` and its references die with it. */
export class Frame implements CallInfo, RefScope {
  readonly site: CallSite;
  readonly deadline: number;
  open = true;
  owned: Set<Handle> | undefined = undefined;

  constructor(site: CallSite, deadline: number) {
    this.site = site;
    this.deadline = deadline;
  }

  get context(): unknown {
    return this.site.context;
  }
  get callback(): string {
    return this.site.callback;
  }
  get where(): string {
    return this.site.where;
  }
  get group(): Scope {
    return this.site.owner.group;
  }
  get link(): LinkInfo {
    return this.site.info();
  }

  /** Asks the clock, since a callback that blocks the event loop keeps its timer from firing. */
  get overdue(): boolean {
    return this.deadline !== Infinity && this.site.owner.clock.now() > this.deadline;
  }

  /** Turns one of the host's objects into a reference, where the schema asks for one. */
  lend(parameter: Parameter | undefined, value: unknown, origin: string): unknown {
    return parameter?.ref && value !== undefined && value !== null
      ? new Handle(this, parameter.ref, value, origin)
      : value;
  }
}

let frameOf: (kf: unknown, name: string) => Frame;

/** The base of every `kf`. A subclass for each callback adds its kfuncs as methods. */
export class Kf {
  readonly #frame: Frame;

  constructor(frame: Frame) {
    this.#frame = frame;
  }

  static {
    frameOf = (kf, name) => {
      if (typeof kf !== 'object' || kf === null || !(#frame in kf)) {
        throw invalid(`${name}: the receiver`, "the callback's own kf (do not destructure it)", kf);
      }
      const frame = kf.#frame;
      if (frame.open && !frame.overdue) return frame;
      throw new StructOpsError(
        'ESTALE',
        `${frame.where}: ${name} was called after the callback had ended or overrun. A kf is good for one call only.`,
      );
    };
  }

  link(): LinkInfo {
    return frameOf(this, 'kf.link').link;
  }

  release(ref: unknown): void {
    const handle = Handle.from(ref, `${frameOf(this, 'kf.release').where}: kf.release: the argument`);
    handle.kind.release(handle.take('kf.release'));
  }
}

/** The running call that `kf` belongs to. */
export function liveFrame(kf: unknown, name: string): Frame {
  return frameOf(kf, name);
}

/** Swaps references for their objects. Nothing changes hands unless every argument is in order. */
function unwrap(frame: Frame, contract: Contract, args: unknown[], name: string): unknown[] {
  const given: Handle[] = [];
  const objects = args.map((value, index) => {
    const use = contract.parameters[index]?.ref;
    if (!use || value === undefined || value === null) return value;
    const handle = Handle.from(value, `${frame.where}: ${name}: argument ${index + 1}`, use.kind);
    if (use.owned) {
      handle.checkOwned(name);
      given.push(handle);
    }
    return handle.read(name);
  });
  if (contract.misfit(objects) < 0) for (const handle of given) handle.take(name);
  return objects;
}

function method(name: string, kfunc: KfuncDefinition): (...args: unknown[]) => unknown {
  const { implementation, result, sleepable, takesRefs } = kfunc;
  const deliver = (frame: Frame, value: unknown): unknown => {
    if (!result) return undefined;
    if (!result.accepts(value)) throw result.refusal(`${frame.where}: the result of ${name}`, value);
    if (!result.ref) return value;
    const handle = frame.lend(result, value, name);
    // The callback ended while the kfunc slept, so nobody is left to release what it acquired.
    if (!frame.open && result.ref.owned && handle instanceof Handle) handle.reclaim();
    return handle;
  };
  return function (this: unknown, ...given) {
    const frame = frameOf(this, name);
    const args = takesRefs ? unwrap(frame, kfunc, given, name) : given;
    const misfit = kfunc.misfit(args);
    if (misfit >= 0) throw kfunc.refusal(`${frame.where}: ${name}`, args, misfit);
    const value = implementation.apply(frame, args);
    if (!sleepable) return deliver(frame, value);
    const pending = Promise.resolve(value).then((awaited) => deliver(frame, awaited));
    // A policy that forgets to await must not bring the host down with an unhandled rejection.
    pending.catch(() => {});
    return pending;
  };
}

/**
 * Makes the class of one callback's `kf`. `elsewhere` holds the type's other kfuncs, each with the callbacks that
 * may call it, so that a call from the wrong one can say so.
 */
export function kfClass(
  allowed: ReadonlyMap<string, KfuncDefinition>,
  elsewhere: ReadonlyMap<string, readonly string[]>,
): typeof Kf {
  const Class = class extends Kf {};
  const define = (name: string, value: unknown) =>
    Object.defineProperty(Class.prototype, name, { value, configurable: true });
  for (const [name, callbacks] of elsewhere) {
    define(name, function (this: unknown) {
      const { where } = frameOf(this, `kf.${name}`);
      throw new StructOpsError('EACCES', `${where}: kf.${name} may be called only in ${callbacks.join(', ')}`);
    });
  }
  for (const [name, kfunc] of allowed) define(name, method(`kf.${name}`, kfunc));
  return Class;
}
