import { Duplex } from 'node:stream';
import { QdiscOps } from './qdisc-ops.mjs';

/**
 * Takes `{ flow, data }` objects, and gives out their data at no more than `bytesPerSecond`, in the order that the
 * attached discipline chooses. It emits 'drop' with the flow of each packet that is not sent.
 */
export class Shaper extends Duplex {
  #qdisc;
  #bytesPerMs;
  /** When the line is free for the next packet. */
  #freeAt = 0;
  #timer;
  #wanted = false;

  constructor(rt, { bytesPerSecond, weights = new Map() }) {
    super({ writableObjectMode: true });
    this.#qdisc = rt.hook(QdiscOps, { context: { weights } });
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  _write({ flow, data }, _encoding, done) {
    this.#qdisc.enqueue({ flow, data, onDrop: () => this.emit('drop', flow) });
    this.#wake();
    done();
  }

  _final(done) {
    this.#wake();
    done();
  }

  _read() {
    this.#wanted = true;
    this.#wake();
  }

  _destroy(error, done) {
    clearTimeout(this.#timer);
    done(error);
  }

  #wake() {
    if (this.#timer || !this.#wanted) return;
    // A line that has been idle has saved nothing up.
    this.#freeAt = Math.max(this.#freeAt, performance.now());
    this.#timer = setTimeout(() => this.#send(), this.#freeAt - performance.now() + 1);
  }

  #send() {
    while (this.#wanted && this.#freeAt <= performance.now()) {
      const packet = this.#qdisc.dequeue();
      if (!packet) {
        this.#timer = undefined;
        if (this.writableEnded) this.push(null);
        return;
      }
      this.#freeAt += packet.data.length / this.#bytesPerMs;
      this.#wanted = this.push(packet.data);
    }
    this.#timer = undefined;
    this.#wake();
  }
}
