// An extension point of the application's own: a queueing discipline decides which packet is sent next, and which is
// dropped. It owns each packet from `enqueue` until it returns it from `dequeue` or releases it.
import { defineKfunc, defineRefType, defineStructOps } from 'structops';
import Type from 'typebox';

// `release` runs for a packet that a discipline drops, leaks, or still holds when it is detached.
const Packet = defineRefType('packet', { release: (packet) => packet.onDrop() });

const weightOf = defineKfunc({ args: [Packet.borrowed], returns: Type.Number({ minimum: 1 }) }, function (packet) {
  return this.context.weights.get(packet.flow) ?? 1;
});

export const QdiscOps = defineStructOps('qdisc', {
  enqueue: { args: [Packet.owned], required: true, kfuncs: { weightOf } },
  dequeue: { returns: Type.Union([Packet.owned, Type.Undefined()]), required: true },
});
