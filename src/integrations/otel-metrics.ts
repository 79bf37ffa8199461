import type { BatchObservableResult, Meter } from '@opentelemetry/api';
import type { Runtime, TaskEvent } from '../index.js';
import { isClosing } from './closing.js';
import { type Labels, outcomeOf } from './otel-labels.js';

const seconds = (description: string) => ({
  description,
  unit: 's',
  advice: { explicitBucketBoundaries: [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800] },
});

/** Reads the state of the groups whenever metrics are collected. Returns the way to stop. */
export function observeGroups(rt: Runtime, meter: Meter, labels: Labels): () => void {
  const gauge = (name: string, unit: string, description: string) =>
    meter.createObservableGauge(`structops.${name}`, { unit, description });
  const instruments = {
    usage: gauge('memory.usage', 'By', 'Memory held in and below a group'),
    limit: gauge('memory.limit', 'By', 'The memory.max of a group that has one'),
    queued: gauge('tasks.queued', '{task}', 'Tasks that wait to start, in and below a group'),
    running: gauge('tasks.running', '{task}', 'Tasks that run, in and below a group'),
    slots: gauge('slots', '{slot}', 'Slots, by whether a task holds them'),
    stalled: meter.createObservableCounter('structops.pressure.stalled', {
      unit: 's',
      description: 'Time that tasks in and below a group have been stalled',
    }),
  };
  // The SDK repeats the last value of a series that is not observed, so what has gone must be set to 0.
  const [seen, limited] = [new Set<string>(), new Set<string>()];
  const collect = (result: BatchObservableResult) => {
    if (isClosing(rt)) return;
    result.observe(instruments.slots, rt.idleSlots, { state: 'idle' });
    result.observe(instruments.slots, rt.slots - rt.idleSlots, { state: 'busy' });
    const live = new Map(labels.groupsOf(rt).map((ref) => [ref.path, ref]));
    for (const [group, ref] of live) {
      seen.add(group);
      if (ref.memory.max < Infinity) limited.add(group);
      const { memory, queued, running, pressure } = rt.group(group).stats();
      result.observe(instruments.usage, memory.current, { group });
      result.observe(instruments.queued, queued, { group });
      result.observe(instruments.running, running, { group });
      for (const resource of ['memory', 'slots'] as const) {
        for (const kind of ['some', 'full'] as const) {
          result.observe(instruments.stalled, pressure[resource][kind].totalMs / 1000, { group, resource, kind });
        }
      }
    }
    for (const group of limited) {
      const max = live.get(group)?.memory.max ?? Infinity;
      result.observe(instruments.limit, max < Infinity ? max : 0, { group });
    }
    for (const group of seen) {
      if (live.has(group)) continue;
      for (const name of ['usage', 'queued', 'running'] as const) result.observe(instruments[name], 0, { group });
    }
  };
  meter.addBatchObservableCallback(collect, Object.values(instruments));
  return () => meter.removeBatchObservableCallback(collect, Object.values(instruments));
}

/** Counts OOMs, kills and policy faults. Returns the way to stop. */
export function countIncidents(rt: Runtime, meter: Meter, labels: Labels): () => void {
  const counter = (name: string, unit: string, description: string) =>
    meter.createCounter(`structops.${name}`, { unit, description });
  const ooms = counter('oom.events', '{event}', 'OOMs, by the group that ran out');
  const kills = counter('oom.kills', '{task}', 'Tasks killed for memory, by their own group');
  const faults = counter('policy.faults', '{fault}', 'Callbacks that threw, overran or broke a rule');
  const subscription = rt.oom$.subscribe(({ group, cause, policy, victims }) => {
    const why = { cause, policy: labels.name(policy) };
    ooms.add(1, { group: labels.group(group), ...why });
    for (const victim of victims) kills.add(1, { group: labels.group(victim.group), ...why });
  });
  subscription.add(
    rt.link$.subscribe(({ type, link }) => {
      if (type === 'fault') faults.add(1, { type: labels.name(link.type), policy: labels.name(link.name) });
    }),
  );
  return () => subscription.unsubscribe();
}

/** Measures how long tasks wait and run, and counts how they end. Returns the way to stop. */
export function timeTasks(rt: Runtime, meter: Meter, labels: Labels): () => void {
  const wait = meter.createHistogram('structops.task.wait', seconds('Each wait from being queued to running'));
  const duration = meter.createHistogram('structops.task.duration', seconds('From the first start to the end'));
  const ended = meter.createCounter('structops.tasks.ended', { unit: '{task}', description: 'Tasks that settled' });
  const times = new Map<number, { queued: number; started: number | undefined }>();
  for (const { id, queuedAt, startedAt } of rt.iterate('task')) {
    times.set(id, { queued: queuedAt, started: Number.isNaN(startedAt) ? undefined : startedAt });
  }
  const subscription = rt.task$.subscribe(({ task, state, previous, time, error }: TaskEvent) => {
    const known = times.get(task.id) ?? { queued: time, started: undefined };
    times.set(task.id, known);
    const attributes = { group: labels.group(task.group), kind: task.kind };
    if (state === 'queued') known.queued = time;
    else if (state === 'running') {
      known.started ??= time;
      if (previous === 'queued') wait.record((time - known.queued) / 1000, attributes);
    } else if (state !== 'blocked') {
      times.delete(task.id);
      ended.add(1, { ...attributes, outcome: state === 'done' ? 'done' : outcomeOf(error) });
      if (known.started !== undefined) duration.record((time - known.started) / 1000, attributes);
    }
  });
  return () => subscription.unsubscribe();
}
