// A line that ends in "fails:" must fail to compile, with that text in its message. Every other line must compile.
import {
  createRuntime,
  defineKfunc,
  defineRefType,
  defineStructOps,
  type KfuncCall,
  type OpsOf,
  RefList,
  RefTree,
  TaskRefSchema,
} from 'structops';
import Type from 'typebox';

const rt = createRuntime();
const amount = Type.Number();
const price = defineKfunc({ args: [Type.String(), Type.Optional(amount)], returns: amount }, (sku) => sku.length);
const stock = defineKfunc({ args: [Type.String()], returns: Type.Union([amount, Type.Null()]) }, () => null);
const ask = defineKfunc({ returns: amount, sleepable: true }, async () => 1);
const now = defineKfunc({ returns: Type.String() }, function (this: KfuncCall<{ zone: string }>) {
  return this.context.zone + this.group.path;
});
defineKfunc({ returns: amount }, () => 'one'); // fails: 'string' is not assignable to type 'number'
defineKfunc({ args: [amount] }, (value) => value.length); // fails: 'length' does not exist
defineKfunc({ returns: amount }, async () => 1); // fails: 'Promise<number>' is not assignable

const coupon = Type.Union([Type.String(), Type.Undefined()]);
const ShopOps = defineStructOps('shop', {
  discount: { args: [Type.Object({ sku: Type.String() }), coupon], returns: amount, kfuncs: { price, stock } },
  approve: { args: [TaskRefSchema], returns: Type.Boolean(), sleepable: true, kfuncs: { ask, now } },
});

rt.attach(ShopOps, { discount: (kf, order, code) => kf.price(order.sku, code?.length) + (kf.stock('a') ?? kf.now()) });
rt.attach(ShopOps, { approve: async (kf, task) => (await kf.ask()) > task.memory + kf.now().length });
rt.attach(ShopOps, { approve: () => true }).update({ name: 'next', discount: (kf) => kf.price('a') });
rt.attach(ShopOps, { discount: (kf) => kf.price(1) }); // fails: 'number' is not assignable to parameter
rt.attach(ShopOps, { discount: (kf) => kf.price() }); // fails: Expected 1-2 arguments
rt.attach(ShopOps, { discount: (_, order) => order.size }); // fails: 'size' does not exist
rt.attach(ShopOps, { discount: () => '10%' }); // fails: 'string' is not assignable to type 'number'
rt.attach(ShopOps, { discount: async () => 1 }); // fails: 'Promise<number>' is not assignable
rt.attach(ShopOps, { discount: (_, _order, code) => code.length }); // fails: 'code' is possibly 'undefined'
rt.attach(ShopOps, { discount: (kf) => kf.stock('a') + 1 }); // fails: possibly 'null'
rt.attach(ShopOps, { approve: (kf) => kf.price('a') > 1 }); // fails: 'price' does not exist
rt.attach(ShopOps, { approve: (kf) => kf.ask() > 1 }); // fails: 'Promise<number>' and 'number'
rt.attach(ShopOps, { discont: () => 1 }); // fails: Did you mean to write 'discount'
rt.attach(ShopOps, {}).update({ discount: () => null }); // fails: 'null' is not assignable

export class Flat implements OpsOf<typeof ShopOps> {
  discount = () => 'five'; // fails: 'string' is not assignable to type 'number'
}

const hook = rt.hook(ShopOps);
hook.discount({ sku: 'a' }, undefined) satisfies number | undefined;
hook.approve(rt.root.run(() => {}).ref) satisfies Promise<boolean | undefined>;
hook.discount({ sku: 1 }, undefined); // fails: 'number' is not assignable to type 'string'
hook.discount({ sku: 'a' }, 'code').toFixed(); // fails: possibly 'undefined'
hook.name; // fails: 'name' does not exist

const StrictOps = defineStructOps(
  'strict',
  { go: { required: true } },
  { fields: { limit: amount, note: Type.Optional(Type.String()) }, validate: (ops) => ops.limit.toFixed() },
);
rt.attach(StrictOps, { limit: 1, go() {} });
rt.attach(StrictOps, { limit: 1 }); // fails: 'go' is missing
rt.attach(StrictOps, { go() {} }); // fails: 'limit' is missing

const Packet = defineRefType<{ bytes: number }>('packet', { release: (packet) => packet.bytes });
const send = defineKfunc({ args: [Packet.owned] }, (packet) => void packet.bytes);
const NetOps = defineStructOps('net', {
  take: { args: [Packet.owned], kfuncs: { send } },
  see: { args: [Packet.borrowed], kfuncs: { send } },
  give: { returns: Type.Union([Packet.owned, Type.Undefined()]) },
});
const [list, tree] = [new RefList<{ bytes: number }>(), new RefTree<{ bytes: number }>()];
rt.attach(NetOps, { take: (kf, packet) => tree.add(kf, packet, packet.value.bytes), give: (kf) => list.popFront(kf) });
rt.attach(NetOps, { see: (kf, packet) => kf.send(packet) }); // fails: '~owned'
rt.attach(NetOps, { see: (kf, packet) => kf.release(packet) }); // fails: '~owned'
rt.attach(NetOps, { see: (kf, packet) => list.pushBack(kf, packet) }); // fails: '~owned'
rt.attach(NetOps, { give: (kf) => tree.first(kf) }); // fails: '~owned'
rt.attach(NetOps, { take: (kf) => kf.send(list.popFront(kf)) }); // fails: 'undefined' is not assignable
rt.hook(NetOps).take({ bytes: 1 });
rt.hook(NetOps).give()?.bytes satisfies number | undefined;
