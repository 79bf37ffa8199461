import { AsyncResource } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import type { Timer } from '../core/clock.js';
import { ignore, invalid, isThenable, StructOpsError } from '../core/errors.js';
import { checkOptions, flag, text } from '../core/options.js';
import { parseSize, type Size } from '../core/size.js';
import type { GroupNode } from '../groups/node.js';
import { FLAGS } from '../sched/dispatcher.js';
import type { TldKeys } from '../tld/keys.js';
import { type PageWriter, privatePage } from '../tld/page.js';
import { Charges } from './charges.js';
import { ManagedTask } from './managed.js';
import type { Services } from './services.js';
import type { Charge, TaskContext, TaskOptions } from './types.js';

/** How long a job that has been aborted keeps its slot, if it does not end. */
const LINGER_MS = 1000;

type Job<T> = (ctx: TaskContext) => T | PromiseLike<T>;

/** The parts of an attempt that most jobs never use. */
class Extras {
  readonly controller = new AbortController();
  charges: Charges | undefined;
  page: PageWriter | undefined;
  /** Resolves when the task has a slot again. */
  resumption: { promise: Promise<void>; resolve(): void } | undefined;
  blocks = 0;
  linger: Timer | undefined;

  constructor() {
    // A job may block on any number of things at once.
    setMaxListeners(0, this.controller.signal);
  }
}

/** One call of the job. A job that ignores its signal can outlive its attempt, and even overlap the next. */
class Attempt {
  readonly task: FunctionTask<unknown>;
  began = false;
  ended = false;
  used: Extras | undefined = undefined;

  constructor(task: FunctionTask<unknown>) {
    this.task = task;
  }

  get extras(): Extras {
    this.used ??= new Extras();
    return this.used;
  }

  begin(): void {
    this.task.call(this);
  }

  checkLive(what: string): void {
    this.used?.controller.signal.throwIfAborted();
    if (this.ended) throw new StructOpsError('ESTALE', `${what} was called after its job had ended`);
  }
}

class Context implements TaskContext {
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.extras.controller.signal;
  }

  // Getters, so that a job can destructure its context.
  get charge() {
    return async (size: Size, options?: { force?: boolean }): Promise<Charge> => {
      const { extras, task } = this.#attempt;
      const bytes = parseSize(size, 'ctx.charge');
      checkOptions('ctx.charge', options, { force: flag });
      this.#attempt.checkLive('ctx.charge');
      extras.charges ??= new Charges(task);
      return extras.charges.add(bytes, options?.force ?? false, this.signal);
    };
  }

  get yield() {
    return () => this.#attempt.task.yield(this.#attempt);
  }

  get block() {
    return <T>(wait: PromiseLike<T>) => this.#attempt.task.block(this.#attempt, wait);
  }

  get tld() {
    return <T>(keys: TldKeys<T>): T => {
      const { extras, task } = this.#attempt;
      extras.page ??= privatePage(task.services.keyTable);
      return extras.page.values(keys);
    };
  }

  get mark() {
    return (label: string) => {
      text(label, 'ctx.mark: the label');
      if (!this.#attempt.ended) this.#attempt.task.mark(label);
    };
  }
}

/** An async function that runs in the host. */
export class FunctionTask<T> extends ManagedTask<T> {
  #job: Job<T> | undefined;
  #scope: AsyncResource | undefined = new AsyncResource('structops');
  #attempt: Attempt | undefined = undefined;

  constructor(services: Services, group: GroupNode, job: Job<T>, options: TaskOptions | undefined) {
    super(services, group, options?.name ?? (job.name || 'anonymous'), options);
    this.#job = job;
  }

  get kind() {
    return 'function' as const;
  }

  get memory(): number {
    return this.#attempt?.used?.charges?.memory ?? 0;
  }

  get growth(): number {
    return this.#attempt?.used?.charges?.growth.perSecond(this.services.clock.now()) ?? 0;
  }

  override get page() {
    return this.#attempt?.used?.page;
  }

  run(): void {
    const resumption = this.#attempt?.used?.resumption;
    if (resumption) {
      this.#attempt!.extras.resumption = undefined;
      setImmediate(resumption.resolve);
    } else if (!this.#attempt && !this.ending) {
      this.#attempt = new Attempt(this as FunctionTask<unknown>);
      this.startClock();
      this.services.starter.add(this.#attempt);
    }
  }

  call(attempt: Attempt): void {
    if (attempt.ended) return;
    attempt.began = true;
    let result: unknown;
    try {
      result = this.#scope!.runInAsyncScope(this.#job!, undefined, new Context(attempt));
      if (isThenable(result)) {
        Promise.resolve(result).then(
          (value) => this.#end(attempt, true, value),
          (error) => this.#end(attempt, false, error),
        );
        return;
      }
    } catch (error) {
      this.#end(attempt, false, error);
      return;
    }
    this.#end(attempt, true, result);
  }

  #end(attempt: Attempt, ok: boolean, outcome: unknown): void {
    attempt.ended = true;
    attempt.used?.charges?.close();
    attempt.used?.linger?.cancel();
    attempt.used?.resumption?.resolve();
    if (attempt === this.#attempt) this.#leave(ok, outcome);
  }

  #leave(ok: boolean, outcome: unknown): void {
    this.#attempt = undefined;
    this.conclude(ok, outcome);
  }

  protected interrupt(): void {
    const attempt = this.#attempt;
    const { error, oom } = this.ending!;
    if (!attempt) return void this.conclude(false, error);
    if (!attempt.began) return void this.#end(attempt, false, error);
    const { extras } = attempt;
    const { clock, governor, engine } = this.services;
    if (extras.charges) governor.dying.add(extras.charges);
    extras.linger ??= clock.after(LINGER_MS, () => this.#leave(false, error));
    // Nothing can force a function to stop, so its caller is not made to wait for it.
    if (this.state !== 'running') engine.sleep(this);
    if (!oom) this.settle(false, error);
    else if (this.retriesLeft === 0) void oom.reported.then(() => this.settle(false, error));
    extras.resumption?.resolve();
    extras.controller.abort(error);
  }

  override stop(error: Error): void {
    super.stop(error);
    // A victim that is cancelled while it lingers will not be retried, so there is nothing left to wait for.
    if (this.#attempt && this.ending?.error === error) this.settle(false, error);
  }

  protected override release(): void {
    this.#job = undefined;
    this.#scope = undefined;
  }

  #resumption({ extras }: Attempt): Promise<void> {
    if (!extras.resumption) {
      let resolve = ignore;
      const promise = new Promise<void>((done) => {
        resolve = done;
      });
      extras.resumption = { promise, resolve };
    }
    return extras.resumption.promise;
  }

  async yield(attempt: Attempt): Promise<void> {
    attempt.checkLive('ctx.yield');
    if (this.state === 'blocked') return new Promise(setImmediate);
    const resumed = this.#resumption(attempt);
    if (this.state === 'running') {
      this.moveTo('queued', this.services.clock.now());
      if (!this.exiting) this.services.engine.requeue(this, FLAGS.yielded);
    }
    await resumed;
    attempt.extras.controller.signal.throwIfAborted();
  }

  /** Of several waits at once, the last to end takes the slot again. Were it the first, the others could deadlock. */
  async block<Value>(attempt: Attempt, wait: PromiseLike<Value>): Promise<Value> {
    if (!isThenable(wait)) throw invalid('ctx.block: the argument', 'a promise or a task', wait);
    const { extras } = attempt;
    const { signal } = extras.controller;
    const { clock, engine } = this.services;
    const settled = Promise.resolve(wait);
    const over = settled.then(ignore, ignore);
    attempt.checkLive('ctx.block');
    if (extras.blocks++ === 0) {
      this.moveTo('blocked', clock.now());
      engine.sleep(this);
      // Whatever was waiting for the slot goes on without it, since this wait may depend on that.
      extras.resumption?.resolve();
      extras.resumption = undefined;
    }
    await new Promise<void>((resolve) => {
      const done = () => {
        signal.removeEventListener('abort', done);
        resolve();
      };
      signal.addEventListener('abort', done);
      void over.then(done);
      if (signal.aborted) done();
    });
    if (--extras.blocks === 0 && !attempt.ended && !signal.aborted) {
      const resumed = this.#resumption(attempt);
      this.moveTo('queued', clock.now());
      engine.wake(this);
      await resumed;
    }
    signal.throwIfAborted();
    return settled;
  }
}
