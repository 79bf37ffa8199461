import type { GroupNode } from '../groups/node.js';

/** The groups for which `kf.canStart` has said no, each of which is owed one `groupReady`. */
export class Refusals {
  /** Groups whose refusal may no longer hold. */
  readonly lifted = new Set<GroupNode>();
  /** By the group that was in the way: the one asked about, or an ancestor. */
  readonly #byCause = new Map<GroupNode, Set<GroupNode>>();

  get any(): boolean {
    return this.#byCause.size > 0;
  }

  add(group: GroupNode, cause: GroupNode): void {
    this.#byCause.set(cause, (this.#byCause.get(cause) ?? new Set()).add(group));
  }

  lift(cause: GroupNode): void {
    const groups = this.#byCause.get(cause);
    if (!groups) return;
    this.#byCause.delete(cause);
    for (const group of groups) this.lifted.add(group);
  }

  forget(group: GroupNode): void {
    this.lifted.delete(group);
    this.#byCause.delete(group);
    for (const node of group.ancestry()) this.#byCause.get(node)?.delete(group);
  }

  clear(): void {
    this.lifted.clear();
    this.#byCause.clear();
  }
}
