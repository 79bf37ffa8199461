import type { PressureStats, StallStats } from './types.js';

const PERIOD_MS = 2000;
/** How much of each average survives one period. */
const DECAY = [1677 / 2048, 1981 / 2048, 2034 / 2048] as const;

export type Resource = 'memory' | 'slots';
export type StallKind = 'some' | 'full';

/** The bit of each stall in a mask. */
export const STALL = { memory: { some: 1, full: 2 }, slots: { some: 4, full: 8 } } as const;

class Stall {
  totalMs = 0;
  #atLastPeriod = 0;
  readonly #averages = [0, 0, 0];

  /** Ends `count` periods, which had the same share of stall. */
  fold(count: number): void {
    const percent = (100 * (this.totalMs - this.#atLastPeriod)) / (count * PERIOD_MS);
    this.#atLastPeriod = this.totalMs;
    for (const [index, decay] of DECAY.entries()) {
      this.#averages[index] = percent + (this.#averages[index]! - percent) * decay ** count;
    }
  }

  stats(): StallStats {
    const [avg10, avg60, avg300] = this.#averages as [number, number, number];
    return { avg10, avg60, avg300, totalMs: this.totalMs };
  }
}

/** A group's pressure. It needs no timer: time is accounted when a stall begins or ends, and when it is read. */
export class StallMeter {
  /** The stalls that are going on. */
  mask = 0;
  readonly #stalls = [new Stall(), new Stall(), new Stall(), new Stall()];
  #since: number;
  #periodEnd: number;

  constructor(now: number) {
    this.#since = now;
    this.#periodEnd = now + PERIOD_MS;
  }

  set(mask: number, now: number): void {
    if (now >= this.#periodEnd) {
      this.#closePeriods(this.#periodEnd, 1);
      const whole = Math.floor((now - this.#since) / PERIOD_MS);
      if (whole > 0) this.#closePeriods(this.#since + whole * PERIOD_MS, whole);
    }
    this.#accrue(now);
    this.mask = mask;
  }

  #closePeriods(end: number, count: number): void {
    this.#accrue(end);
    for (const stall of this.#stalls) stall.fold(count);
    this.#periodEnd = end + PERIOD_MS;
  }

  #accrue(now: number): void {
    if (now <= this.#since) return;
    for (let bit = 0; this.mask >> bit; bit++)
      if ((this.mask >> bit) & 1) this.#stalls[bit]!.totalMs += now - this.#since;
    this.#since = now;
  }

  read(resource: Resource, kind: StallKind, now: number): StallStats {
    this.set(this.mask, now);
    return this.#stalls[Math.log2(STALL[resource][kind])]!.stats();
  }

  stats(resource: Resource, now: number): PressureStats {
    return { some: this.read(resource, 'some', now), full: this.read(resource, 'full', now) };
  }
}
