// A package that exports these must be able to write their inferred types into its own declarations.
import { createRuntime, defineKfunc, defineRefType, defineStructOps, TaskRefSchema } from 'structops';
import Type from 'typebox';

export const Packet = defineRefType<{ bytes: number }>('packet');
export const size = defineKfunc({ args: [Packet.borrowed], returns: Type.Number() }, (packet) => packet.bytes);
export const NetOps = defineStructOps('net', { take: { args: [TaskRefSchema, Packet.owned], kfuncs: { size } } });
export const hook = createRuntime().hook(NetOps);
