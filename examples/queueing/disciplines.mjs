import { RefList, RefTree } from 'structops';

/** First in, first out. It drops what arrives while it holds `limit` packets. */
export class Fifo {
  name = 'fifo';
  #packets = new RefList();
  #limit;

  constructor(limit) {
    this.#limit = limit;
  }

  enqueue(kf, packet) {
    if (this.#packets.size < this.#limit) this.#packets.pushBack(kf, packet);
    else kf.release(packet);
  }

  dequeue(kf) {
    return this.#packets.popFront(kf);
  }
}

/**
 * Shares the bytes among flows by weight. Each packet is stamped with the virtual time at which it would be done if
 * every flow had its share, and the earliest stamp goes first. `limit` is for each flow.
 */
export class Fair {
  name = 'fair';
  #packets = new RefTree();
  /** For each flow that has packets waiting, their stamps in order. */
  #stamps = new Map();
  #virtualTime = 0;
  #limit;

  constructor(limit) {
    this.#limit = limit;
  }

  enqueue(kf, packet) {
    const { flow, data } = packet.value;
    const stamps = this.#stamps.get(flow) ?? [];
    if (stamps.length >= this.#limit) return kf.release(packet);
    const stamp = (stamps.at(-1) ?? this.#virtualTime) + data.length / kf.weightOf(packet);
    stamps.push(stamp);
    this.#stamps.set(flow, stamps);
    this.#packets.add(kf, packet, stamp);
  }

  dequeue(kf) {
    const first = this.#packets.first(kf);
    if (!first) return undefined;
    const { flow } = first.value;
    const stamps = this.#stamps.get(flow);
    this.#virtualTime = stamps.shift();
    if (stamps.length === 0) this.#stamps.delete(flow);
    return this.#packets.remove(kf, first);
  }
}
