// Replays what a real kernel did: the same groups, the same tasks, and so the same victims and counters.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { holding, MiB, startHog } from '../support/hog.mjs';
import { until } from '../support/outcomes.mjs';

const recorded = JSON.parse(readFileSync(new URL('../fixtures/oom-cases.json', import.meta.url), 'utf8'));

function checkCounters(rt, { killed, groups, tasks, trigger, ...expected }) {
  const homes = killed.map((name) => [...tasks, trigger].find((task) => task.name === name).group);
  for (const { path } of groups) {
    const stats = rt.group(path).stats();
    for (const scope of ['events', 'eventsLocal']) {
      const kernel = expected[scope][path];
      // The kernel's `oom` varies from run to run, and it counts the first victim of a group kill twice.
      const oomKill = homes.filter(
        (home) => home === path || (scope === 'events' && home.startsWith(`${path}/`)),
      ).length;
      assert.ok(kernel.oom_kill === oomKill || kernel.oom_kill === oomKill + 1);
      const { oom, oomGroupKill } = stats[scope];
      assert.deepEqual(
        { path, scope, oom: oom > 0, oomKill: stats[scope].oomKill, oomGroupKill },
        { path, scope, oom: kernel.oom > 0, oomKill, oomGroupKill: kernel.oom_group_kill },
      );
    }
  }
}

async function replay(rt, scenario) {
  const { groups, tasks, trigger, lowerMax, killed } = scenario;
  for (const { path, max, oomGroup } of groups) rt.group(path, { memory: { max: (max ?? Infinity) * MiB, oomGroup } });
  const hogs = await Promise.all(
    tasks.map(({ name, group, holdMiB, oomScoreAdj }) => holding(rt.group(group), holdMiB, { name, oomScoreAdj })),
  );
  if (trigger) {
    hogs.push(startHog(rt.group(trigger.group), { name: trigger.name }));
    await hogs.at(-1).tell(trigger.growToMiB);
  } else {
    const group = rt.group(lowerMax.path, { memory: { max: lowerMax.toMiB * MiB } });
    await until(() => group.stats().events.oomKill > 0 && group.stats().memory.current <= lowerMax.toMiB * MiB);
  }
  await Promise.all(hogs.map((hog) => hog.tell('exit')));
  const outcomes = await Promise.all(hogs.map(({ task }) => task.catch((error) => error)));
  assert.deepEqual(
    hogs.map(({ task }, index) => [task.name, outcomes[index].code]),
    hogs.map(({ task }) => [task.name, killed.includes(task.name) ? 'OOM_KILLED' : undefined]),
  );
  checkCounters(rt, scenario);
}

export const oomCases = Object.fromEntries(
  recorded.map((scenario) => [`kills as Linux did: ${scenario.name}`, ({ rt }) => replay(rt, scenario)]),
);
