import type { GroupRef, Runtime } from '../index.js';

/** The share of a hard limit past which running tasks are left the rest to grow into. */
const NEARLY_FULL = 0.9;

/** The system's figures come from files, which a stream of short jobs should not have to read each time. */
const SYSTEM_STALE_MS = 100;

/** Says whether a runtime could start one more task in a group now. */
export class Room {
  readonly #rt: Runtime;
  readonly #path: string;
  #system = { share: 0, readAt: -Infinity };

  constructor(rt: Runtime, path: string) {
    this.#rt = rt;
    this.#path = path;
  }

  get available(): boolean {
    if (this.#rt.idleSlots === 0) return false;
    const from = this.#rt.group(this.#path).ref;
    const lineage = [...this.#rt.iterate('group', { from, order: 'ancestors' })];
    if (lineage.some((group) => this.#isCapped(group))) return false;
    const { running, queued } = this.#rt.root.stats();
    // Beside an idle slot, a task that no cap holds back is waiting for memory or for a worker.
    if (queued > 0 && this.#waiting(from) > 0) return false;
    // With nothing running, no memory is about to be freed, and waiting for it would be for ever.
    if (running === 0) return this.#systemShare() < 1;
    const tight = ({ memory }: GroupRef) => memory.current > Math.min(memory.high, memory.max * NEARLY_FULL);
    return !lineage.some(tight) && this.#systemShare() < NEARLY_FULL;
  }

  #stats(group: GroupRef) {
    return this.#rt.group(group.path).stats();
  }

  #isCapped(group: GroupRef): boolean {
    // Adopted processes count as running but hold no slot, so the busy slots are a bound too.
    return group.maxRunning <= this.#rt.slots - this.#rt.idleSlots && this.#stats(group).running >= group.maxRunning;
  }

  /** One tenant at its `maxRunning` does not make the machine full, so its tasks are left out. */
  #waiting(top: GroupRef): number {
    const capped = (group: GroupRef): number =>
      this.#isCapped(group) ? this.#stats(group).queued : group.children.reduce((sum, child) => sum + capped(child), 0);
    return this.#stats(top).queued - capped(top);
  }

  /** How far the container or machine is on its way to the system guard, which stands at 1. */
  #systemShare(): number {
    const now = performance.now();
    if (now - this.#system.readAt > SYSTEM_STALE_MS) {
      const { usage = 0, guardedAt = Infinity } = this.#rt.capabilities().system;
      this.#system = { share: usage / guardedAt, readAt: now };
    }
    return this.#system.share;
  }
}
