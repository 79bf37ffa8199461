/** Jobs that never wait for anything would otherwise keep timers and I/O from ever running. */
const STARTS_PER_TURN = 1024;
const MAX_TURN_MS = 10;

const resolved = Promise.resolve();

interface Startable {
  begin(): void;
  end(attempt: number, ok: boolean, outcome: unknown): void;
}

/** Waits for one job after another, so that each needs no callbacks of its own. */
class Follower {
  job: Startable | undefined = undefined;
  attempt = 0;
  readonly onValue = (value: unknown) => this.#report(true, value);
  readonly onError = (error: unknown) => this.#report(false, error);
  readonly #free: Follower[];

  constructor(free: Follower[]) {
    this.#free = free;
  }

  #report(ok: boolean, outcome: unknown): void {
    const { job, attempt } = this;
    this.job = undefined;
    if (this.#free.length < STARTS_PER_TURN) this.#free.push(this);
    job!.end(attempt, ok, outcome);
  }
}

/** Starts in-process jobs outside the engine's own call stack, in the order that they got their slots. */
export class Starter {
  #waiting: Startable[] = [];
  readonly #free: Follower[] = [];
  #started = 0;
  /** When this turn of the event loop first started a job. */
  #turnBegan: number | undefined;

  /** `now` is when the job got its slot. */
  add(job: Startable, now: number): void {
    if (this.#waiting.push(job) > 1) return;
    if (this.#turnBegan === undefined) {
      this.#turnBegan = now;
      setImmediate(this.#newTurn);
    }
    const exhausted = this.#started >= STARTS_PER_TURN || now - this.#turnBegan > MAX_TURN_MS;
    if (exhausted) setImmediate(this.#drain);
    else void resolved.then(this.#drain);
  }

  /** Tells a job when what it returned has settled. */
  follow(result: PromiseLike<unknown>, job: Startable, attempt: number): void {
    const follower = this.#free.pop() ?? new Follower(this.#free);
    follower.job = job;
    follower.attempt = attempt;
    Promise.resolve(result).then(follower.onValue, follower.onError);
  }

  readonly #newTurn = () => {
    this.#turnBegan = undefined;
    this.#started = 0;
  };

  readonly #drain = () => {
    const jobs = this.#waiting;
    this.#waiting = [];
    this.#started += jobs.length;
    for (const job of jobs) job.begin();
  };
}
