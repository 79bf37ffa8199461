import type { Session } from 'node:inspector';
import { createRequire } from 'node:module';

const EXPRESSION = '(({ heapUsed, external }) => heapUsed + external)(process.memoryUsage())';

/**
 * Reads a thread's heap and Buffers through the inspector, which answers even while the thread is busy. No port is
 * opened. Memory that native addons allocate for themselves is not seen.
 */
export class ThreadMeter {
  #session: Session | undefined;
  #unavailable = false;
  /** By the name that the thread was given. */
  readonly #sessions = new Map<string, string>();
  readonly #answers = new Map<number, { session: string; resolve(bytes: number | undefined): void }>();
  #lastId = 0;

  static get available(): boolean {
    return process.features.inspector;
  }

  #connect(): Session | undefined {
    if (this.#session || this.#unavailable) return this.#session;
    try {
      // Loaded late, since importing it throws in a Node that was built without it.
      const inspector = createRequire(process.execPath)('node:inspector') as { Session: new () => Session };
      const session = new inspector.Session();
      session.connect();
      session.on('NodeWorker.attachedToWorker', ({ params }) => {
        this.#sessions.set(params.workerInfo.title.replace(/^\[.*?\]\s*/, ''), params.sessionId);
      });
      session.on('NodeWorker.detachedFromWorker', ({ params }) => this.#forget(params.sessionId));
      session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
        const { id, result } = JSON.parse(params.message);
        this.#answers.get(id)?.resolve(result?.result?.value);
        this.#answers.delete(id);
      });
      session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
      this.#session = session;
    } catch {
      this.#unavailable = true;
    }
    return this.#session;
  }

  #forget(sessionId: string): void {
    for (const [name, id] of this.#sessions) if (id === sessionId) this.#sessions.delete(name);
    for (const [id, answer] of this.#answers) {
      if (answer.session !== sessionId) continue;
      answer.resolve(undefined);
      this.#answers.delete(id);
    }
  }

  /** `undefined` if the thread cannot be reached. A thread that is inside a native call answers when that returns. */
  read(name: string): Promise<number | undefined> {
    const connection = this.#connect();
    const sessionId = this.#sessions.get(name);
    if (!connection || !sessionId) return Promise.resolve(undefined);
    const id = ++this.#lastId;
    const message = JSON.stringify({
      id,
      method: 'Runtime.evaluate',
      params: { expression: EXPRESSION, silent: true },
    });
    return new Promise((resolve) => {
      this.#answers.set(id, { session: sessionId, resolve });
      connection.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    });
  }

  close(): void {
    this.#session?.disconnect();
    this.#session = undefined;
    for (const sessionId of this.#sessions.values()) this.#forget(sessionId);
  }
}
