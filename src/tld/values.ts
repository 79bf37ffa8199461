import { invalid, StructOpsError, show } from '../core/errors.js';
import { type Key, TEXT_CODE } from './keys.js';

export function readValue(view: DataView, offset: number, key: Key): unknown {
  switch (key.type) {
    case 'bool':
      return view.getUint8(offset) !== 0;
    case 'i32':
      return view.getInt32(offset, true);
    case 'u32':
      return view.getUint32(offset, true);
    case 'f64':
      return view.getFloat64(offset, true);
    case 'i64':
      return view.getBigInt64(offset, true);
    case 'u64':
      return view.getBigUint64(offset, true);
    default:
      return Buffer.from(view.buffer, view.byteOffset + offset, key.size)
        .toString()
        .split('\0', 1)[0];
  }
}

/** What an accessor is called on. */
export interface Window {
  view: DataView;
}

/** Each type has a setter of its own, so that V8 can turn a store into a few instructions. */
export function setterFor(key: Key, offset: number, window: Window): (value: unknown) => void {
  const refuse = (expected: string, value: unknown) => invalid(`tld: ${show(key.name)}`, expected, value);
  if (key.code === TEXT_CODE) {
    return (value) => {
      if (typeof value !== 'string' || value.includes('\0')) throw refuse('a string without NUL', value);
      const bytes = Buffer.from(value);
      if (bytes.length > key.size) {
        throw new StructOpsError('E2BIG', `tld: ${show(key.name)} holds ${key.size} bytes; got ${bytes.length}`);
      }
      const target = new Uint8Array(window.view.buffer, window.view.byteOffset + offset, key.size);
      target.set(bytes);
      target.fill(0, bytes.length);
    };
  }
  switch (key.type) {
    case 'bool':
      return (value) => {
        if (typeof value !== 'boolean') throw refuse('true or false', value);
        window.view.setUint8(offset, value ? 1 : 0);
      };
    case 'i32':
      return (value) => {
        if (typeof value !== 'number' || (value | 0) !== value) throw refuse('a signed 32-bit integer', value);
        window.view.setInt32(offset, value, true);
      };
    case 'u32':
      return (value) => {
        if (typeof value !== 'number' || value >>> 0 !== value) throw refuse('an unsigned 32-bit integer', value);
        window.view.setUint32(offset, value, true);
      };
    case 'f64':
      return (value) => {
        if (typeof value !== 'number') throw refuse('a number', value);
        window.view.setFloat64(offset, value, true);
      };
    default: {
      const wrap = key.type === 'i64' ? BigInt.asIntN : BigInt.asUintN;
      return (value) => {
        if (typeof value !== 'bigint' || wrap(64, value) !== value)
          throw refuse(`a bigint that fits ${key.type}`, value);
        window.view.setBigUint64(offset, value, true);
      };
    }
  }
}
