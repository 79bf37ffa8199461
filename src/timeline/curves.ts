import type { OomEvent } from '../memory/oom-ops.js';
import type { Runtime } from '../runtime-types.js';
import type { Point, Ring } from './entries.js';

/** How many groups, and how many tasks, are drawn at one time. */
const MAX_CURVES = 100;

const groupCurve = (path: string) => `group ${path}`;
const taskCurve = ({ id, name }: { id: number; name: string }) => `task ${id} (${name})`;

const largest = <T>(items: T[], size: (item: T) => number) =>
  items
    .map((item) => ({ item, bytes: size(item) }))
    .filter(({ bytes }) => bytes > 0)
    .sort((a, b) => b.bytes - a.bytes)
    .slice(0, MAX_CURVES);

/** Samples memory and the length of the queue. Only changes are recorded, so an idle runtime adds nothing. */
export class Curves {
  readonly #rt: Runtime;
  readonly #ring: Ring;
  /** The last point of each curve that is above 0. */
  readonly #last = new Map<string, Point>();

  constructor(rt: Runtime, ring: Ring) {
    this.#rt = rt;
    this.#ring = ring;
  }

  sample(time: number): void {
    const fallen = new Map(this.#last);
    const draw = (curve: string, value: number, unit: Point['unit'] = 'bytes') => {
      fallen.delete(curve);
      this.#add({ type: 'point', curve, unit, time, value });
    };
    draw('queued', this.#rt.root.stats().queued, 'tasks');
    const groups = [...this.#rt.iterate('group')];
    for (const { item, bytes } of largest(groups, (group) => group.memory.current)) {
      draw(groupCurve(item.path), bytes);
      if (item.memory.max < Infinity) draw(`${groupCurve(item.path)} max`, item.memory.max);
    }
    const tasks = groups.flatMap((group) => group.tasks);
    for (const { item, bytes } of largest(tasks, (task) => task.memory)) draw(taskCurve(item), bytes);
    for (const point of fallen.values()) this.#add({ ...point, time, value: 0 });
  }

  /** The peak that caused an OOM mostly falls between two samples, so it is taken from the event. */
  peak({ cause, group, usage, victims }: OomEvent, time: number): void {
    const draw = (curve: string, value: number) => {
      const after = Math.max(time, this.#last.get(curve)?.time ?? 0);
      this.#add({ type: 'point', curve, unit: 'bytes', time: after, value });
    };
    if (cause !== 'system') draw(groupCurve(group), usage);
    for (const victim of victims.slice(0, MAX_CURVES)) draw(taskCurve(victim), victim.memory);
  }

  #add(point: Point): void {
    if (point.value === (this.#last.get(point.curve)?.value ?? 0)) return;
    if (point.value > 0) this.#last.set(point.curve, point);
    else this.#last.delete(point.curve);
    this.#ring.add(point);
  }

  /** Where each curve stands. A flat one may have no other point left in the ring. */
  ends(time: number): Point[] {
    return [...this.#last.values()].map((point) => ({ ...point, time }));
  }
}
