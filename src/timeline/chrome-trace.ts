import type { Entry, Oom, Stretch } from './entries.js';

/** One record of Chrome's trace event format. */
export interface TraceEvent {
  /** `'X'`: a slice. `'b'`, `'e'`: the ends of one that may overlap others. `'C'`: a counter. `'i'`: an instant. */
  readonly ph: 'X' | 'b' | 'e' | 'C' | 'i' | 'M';
  readonly name: string;
  readonly cat?: string;
  /** Microseconds since the recording began. */
  readonly ts: number;
  readonly dur?: number;
  readonly pid: number;
  readonly tid: number;
  readonly id?: number;
  readonly args?: Readonly<Record<string, unknown>>;
}

/** The viewer shows each of these as a process, with its tracks below it. */
const SECTIONS = { Slots: 1, 'Without a slot': 2, Memory: 3, 'Out of memory': 4 };

const naming = (what: string, pid: number, tid: number, name: string): TraceEvent => {
  return { ph: 'M', name: `${what}_name`, ts: 0, pid, tid, args: { name } };
};

/** Thread ids are global in the format, and one that equals a process id is taken for its main thread. */
const slotTrack = (slot: number) => 100 + slot;

type Clock = (time: number) => number;

function stretchEvents({ task, state, slot, time, end }: Stretch, at: Clock, until: number, id: number): TraceEvent[] {
  const [ts, last] = [at(time), at(end?.time ?? until)];
  const args = { ...task, next: end?.state ?? 'unfinished', ...(end?.error !== undefined && { error: end.error }) };
  if (slot !== undefined) {
    return [
      { ph: 'X', name: task.name, cat: state, ts, dur: last - ts, pid: SECTIONS.Slots, tid: slotTrack(slot), args },
    ];
  }
  const pid = SECTIONS['Without a slot'];
  // The viewer makes a track for each name, so the name is the state's and not the task's.
  const shared = { name: state, cat: state, pid, tid: pid, id };
  return [
    { ph: 'b', ...shared, ts, args },
    { ph: 'e', ...shared, ts: last },
  ];
}

function oomEvents({ time, event }: Oom, at: Clock, id: number): TraceEvent[] {
  const { group, cause, policy, usage, limit, durationMs, report, victims } = event;
  const pid = SECTIONS['Out of memory'];
  const shared = { name: `OOM in ${group}`, cat: 'oom', pid, tid: pid, id };
  const args = { group, cause, policy, usage, ...(limit < Infinity && { limit }), report };
  return [
    { ph: 'b', ...shared, ts: at(time - durationMs), args },
    { ph: 'e', ...shared, ts: at(time) },
    ...victims.map((victim): TraceEvent => {
      const name = `killed ${victim.name}`;
      return { ph: 'i', name, cat: 'kill', ts: at(time), pid, tid: pid, args: { ...victim, policy } };
    }),
  ];
}

/** `from` is time 0, and `until` is where stretches that are still going on are cut. */
export function toTraceEvents(entries: readonly Entry[], from: number, until: number): TraceEvent[] {
  const at: Clock = (time) => Math.max(0, Math.round((time - from) * 1000));
  const slots = new Set<number>();
  const events = entries.flatMap((entry, index): TraceEvent[] => {
    if (entry.type === 'oom') return oomEvents(entry, at, index + 1);
    if (entry.type === 'point') {
      const pid = entry.unit === 'bytes' ? SECTIONS.Memory : SECTIONS['Without a slot'];
      return [{ ph: 'C', name: entry.curve, ts: at(entry.time), pid, tid: pid, args: { [entry.unit]: entry.value } }];
    }
    if (entry.slot !== undefined) slots.add(entry.slot);
    return stretchEvents(entry, at, until, index + 1);
  });
  return [
    ...Object.entries(SECTIONS).map(([name, pid]) => naming('process', pid, pid, name)),
    ...[...slots].map((slot) => naming('thread', SECTIONS.Slots, slotTrack(slot), `slot ${slot}`)),
    ...events.sort((a, b) => a.ts - b.ts),
  ];
}
