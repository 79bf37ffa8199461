/** All the processes of one task or worker, however the back end keeps track of them. */
export interface Tree {
  /** The best figure for its memory, as of the last `sample` or `measure`. */
  readonly usage: number;
  /** A figure that its memory is not above. Limits are checked against this, and confirmed with `measure`. */
  readonly ceiling: number;
  /** Whether `measure` is likely to change `usage`. */
  readonly uncertain: boolean;
  /** Whether no process is left. */
  readonly empty: boolean;
  /** Whether the first process is still there. */
  readonly rooted: boolean;
  /** Whether the kernel's own killer has struck in it. */
  readonly killedByKernel: boolean;
  /** Cheap. */
  sample(): void;
  /** Dear: counts each shared page once. */
  measure(): void;
  /** From now on, processes that join are paused too. */
  pause(): void;
  resume(): void;
  terminate(): void;
  /** From now on, processes that join are killed too. */
  kill(): void;
  pids(): number[];
  /** Forgets the processes without touching them. */
  close(): void;
}

/** What the host knows of a tree when it starts or adopts its first process. */
export interface TreeSpec {
  /** The value of the marker variable in its processes' environment. */
  readonly id: number;
  readonly pid: number;
  readonly adopted: boolean;
  /** Its cgroup, on that back end. */
  readonly cgroup?: string;
}
