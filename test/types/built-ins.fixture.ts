// A line that ends in "fails:" must fail to compile, with that text in its message. Every other line must compile.
import { createRuntime, OomOps, PressureOps, SchedOps, ThpOps } from 'structops';
import { schedContract, simulate } from 'structops/testing';
import Type from 'typebox';

const rt = createRuntime();

rt.attach(SchedOps, { dispatch: (kf, _slot, prev) => prev?.priority ?? kf.dsqMoveToLocal(0) });
rt.attach(SchedOps, { init: (kf) => kf.createDsq(0), enqueue: (kf, task) => kf.dsqInsert(task, { localOn: 0 }) });
rt.attach(SchedOps, { dispatch: (_kf, _slot, prev) => prev.priority }); // fails: 'prev' is possibly 'undefined'
rt.attach(SchedOps, { enqueue: (kf) => kf.dsqMoveToLocal(0) }); // fails: 'dsqMoveToLocal' does not exist
rt.attach(SchedOps, { running: (kf, task) => kf.dsqInsert(task, 0) }); // fails: 'dsqInsert' does not exist
rt.attach(SchedOps, { dispatch: (kf) => kf.createDsq(0) }); // fails: 'createDsq' does not exist
rt.attach(SchedOps, { tick: (kf, task) => kf.killTask(task) }); // fails: 'killTask' does not exist
rt.attach(SchedOps, { dispatch: (kf) => kf.dsqPeek(0).id }); // fails: possibly 'undefined'
rt.attach(SchedOps, { enqueue: (kf, task) => kf.dsqInsert(task, 'mine') }); // fails: '"mine"' is not assignable
rt.attach(SchedOps, { selectSlot: () => 'first' }); // fails: 'string' is not assignable

rt.attach(OomOps, { handleOutOfMemory: async (kf, oc) => ((await kf.reclaim(oc.group, '1M')) ? 'handled' : 'pass') });
rt.attach(OomOps, { handleOutOfMemory: () => true }); // fails: 'boolean' is not assignable
rt.attach(OomOps, {}); // fails: 'handleOutOfMemory' is missing
rt.attach(OomOps, {
  handleOutOfMemory(kf, oc) {
    kf.killTask(oc.group); // fails: 'GroupRef' is not assignable
    oc.tasks.pop(); // fails: 'pop' does not exist
    return 'pass';
  },
  handleGroupOffline: (kf, group) => kf.killGroup(group), // fails: 'killGroup' does not exist
});

rt.attach(ThpOps, { getOrder: (_kf, task, allowed) => (task.reserve > 0 ? allowed.at(-1) : 0) });
rt.attach(ThpOps, { getOrder: () => true }); // fails: 'boolean' is not assignable
rt.attach(PressureOps, { handlePressure() {} }); // fails: 'triggers' is missing

rt.on('oom', (event) => event.report.length);
rt.on('oom', (event) => event.state); // fails: 'state' does not exist
rt.once('ooms', () => {}); // fails: '"ooms"' is not assignable
rt.link$.subscribe((event) => event.error.message); // fails: possibly 'undefined'

const counts = rt.createMap({ type: 'hash', name: 'c', key: Type.String(), value: Type.Number(), maxEntries: 1 });
const notes = rt.createMap({ type: 'task', name: 'n', value: Type.String() });
for (const task of rt.iterate('task')) notes.set(task, task.group.path);
counts.set('a', 'one'); // fails: 'string' is not assignable to parameter of type 'number'
counts.get('a').toFixed(); // fails: possibly 'undefined'
notes.get(rt.root.ref); // fails: 'GroupRef' is not assignable
for (const element of rt.iterate('map-element', { map: counts })) element.value++;
for (const element of rt.iterate('map-element', { map: counts })) element.key = ''; // fails: read-only
rt.iterate('group', { order: 'up' }); // fails: No overload matches

simulate({ sched: { enqueue: (kf, task) => kf.dsqInsert(task, 'global') }, tasks: [{ name: 'a', runMs: 1 }] });
simulate({ tasks: [{ runMs: 1 }] }); // fails: 'name' is missing
schedContract({ enqueue() {} }); // fails: 'enqueue' does not exist
