// The cost of a synchronous hook call that makes one checked kfunc call, beside an eventemitter3 `emit` to one listener
// that does the same work: look up a price and take a tenth of it.
//
// The hook checks its argument, the kfunc's argument and result, and its own result; the emitter checks nothing. Rounds
// of the two alternate, each is timed in CPU time, and the median round counts. It is measured twice: in a process that
// has called nothing else, and after the scheduler, twelve other ops types and twelve other emitters have run, when V8
// can no longer specialise any code that they share. The target applies to both.
import { EventEmitter } from 'eventemitter3';
import { createRuntime, defineKfunc, defineStructOps } from 'structops';
import Type from 'typebox';
import { median, printTable, printTarget } from './report.mjs';

const CALLS = 500_000;
const ROUNDS = 15;
const OTHERS = 12;

const catalogue = new Map(Array.from({ length: 64 }, (_, index) => [`sku${index}`, 10 * index]));
const orders = [...catalogue.keys()].map((sku) => ({ sku }));
const lookUp = (sku) => catalogue.get(sku) ?? 0;

const rt = createRuntime({ system: false });
const price = defineKfunc({ args: [Type.String()], returns: Type.Number() }, lookUp);
const DiscountOps = defineStructOps('discount', {
  discount: { args: [Type.Object({ sku: Type.String() })], returns: Type.Number({ minimum: 0 }), kfuncs: { price } },
});
rt.attach(DiscountOps, { discount: (kf, order) => kf.price(order.sku) / 10 });
const hook = rt.hook(DiscountOps);

const heard = { total: 0 };
const emitter = new EventEmitter().on('discount', (order) => {
  heard.total += lookUp(order.sku) / 10;
});

function callHook() {
  let total = 0;
  for (let call = 0; call < CALLS; call++) total += hook.discount(orders[call & 63]);
  return total;
}

function callEmitter() {
  heard.total = 0;
  for (let call = 0; call < CALLS; call++) emitter.emit('discount', orders[call & 63]);
  return heard.total;
}

function time(round) {
  const before = process.cpuUsage();
  const total = round();
  const { user, system } = process.cpuUsage(before);
  return { total, ns: ((user + system) * 1000) / CALLS };
}

function measure(name) {
  const rounds = Array.from({ length: ROUNDS }, () => [time(callHook), time(callEmitter)]);
  if (rounds.some(([a, b]) => a.total !== b.total)) throw new Error('The two did different work');
  return { name, hook: median(rounds.map(([a]) => a.ns)), emit: median(rounds.map(([, b]) => b.ns)) };
}

async function runEverythingElse() {
  for (let other = 0; other < OTHERS; other++) {
    const [field, kfunc] = [`field${other}`, `kfunc${other}`];
    const twice = defineKfunc({ args: [Type.Integer()], returns: Type.Integer() }, (value) => 2 * value);
    const args = [Type.Object({ [field]: Type.Integer() }), ...Array(other % 3).fill(Type.Boolean())];
    const type = defineStructOps(field, { ask: { args, returns: Type.Integer(), kfuncs: { [kfunc]: twice } } });
    rt.attach(type, { ask: (kf, input) => kf[kfunc](input[field]) });
    const { ask } = rt.hook(type);
    const given = [{ [field]: other }, ...Array(other % 3).fill(true)];
    const events = new EventEmitter().on(field, (input) => input[field]);
    for (let call = 0; call < 20_000; call++) events.emit(field, given[0], ask(...given));
  }
  await Promise.all(Array.from({ length: 20_000 }, () => rt.root.run(() => {})));
}

const results = [measure('alone')];
await runEverythingElse();
results.push(measure('among others'));
await rt.close();

printTable(
  ['', 'hook ns', 'emit ns', 'ratio'],
  results.map(({ name, hook, emit }) => [name, hook.toFixed(1), emit.toFixed(1), (hook / emit).toFixed(2)]),
);
for (const { name, hook, emit } of results) {
  printTarget(`a hook call, ${name}`, hook, { atMost: Math.max(150, Math.floor(5 * emit)) }, ' ns');
}
