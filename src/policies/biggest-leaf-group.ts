import type { GroupRef, OomOps } from './api.js';

const leavesOf = (group: GroupRef): GroupRef[] =>
  group.children.length > 0 ? group.children.flatMap(leavesOf) : [group];

/** Kills every task of the leaf group that uses most. A leaf with a task whose `oomScoreAdj` is -1000 is spared. */
export function biggestLeafGroup(): OomOps {
  return {
    name: 'biggest-leaf-group',
    handleOutOfMemory(kf, oc) {
      const killable = new Set(oc.tasks.map((task) => task.group));
      const [biggest] = leavesOf(oc.group)
        .filter((leaf) => killable.has(leaf) && leaf.tasks.every((task) => task.oomScoreAdj > -1000))
        .sort((a, b) => b.memory.current - a.memory.current);
      return biggest && kf.killGroup(biggest, `${biggest.path} is the biggest leaf group`) > 0 ? 'handled' : 'pass';
    },
  };
}
