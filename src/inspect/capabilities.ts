import type { Backend, BackendChoice } from '../platform/backend.js';
import { hugePageSupport } from '../platform/huge-pages.js';
import { findSystemLimit, SystemMeter } from '../platform/system-memory.js';
import { ThreadMeter } from '../platform/thread-memory.js';

/** Whether something works here, and why or how far. */
export interface Capability {
  readonly available: boolean;
  readonly reason: string;
}

/** What a runtime can do on this machine. */
export interface Capabilities {
  /** With `'none'`, processes run but are neither measured nor paused. */
  readonly backend: 'procfs' | 'cgroup' | 'ps' | 'none';
  /** Why that one was chosen. */
  readonly backendReason: string;
  /** The tightest limit on the host, in bytes. `usage` leaves out what the kernel can reclaim. */
  readonly system: {
    readonly source: 'cgroup-v2' | 'cgroup-v1' | 'machine';
    readonly limit: number;
    readonly usage: number | undefined;
    /** Where the guard acts, if it does. */
    readonly guardedAt: number | undefined;
  };
  readonly features: {
    /** `memory.max`, `memory.high` and preemption, for processes. */
    readonly processLimits: Capability;
    /** Pages that several processes share count once. */
    readonly sharedPages: Capability;
    /** A process that leaves its parent and its session stays in its task. */
    readonly daemonTracking: Capability;
    /** The kernel holds the line if the runtime cannot. */
    readonly kernelBackstop: Capability;
    readonly systemGuard: Capability;
    /** `memory.max`, for jobs in threads. */
    readonly threadLimits: Capability;
    /** Children are killed even if the host is. */
    readonly reaper: Capability;
    /** `ThpOps` has a choice. */
    readonly hugePages: Capability;
  };
}

const DAEMONS: Record<Backend, string> = {
  procfs: 'found by a marker in its environment; one that also clears its environment escapes',
  cgroup: 'no process can leave its cgroup; adopted ones are followed through /proc',
  ps: 'ps shows only parents and process groups',
  none: 'there is no process table to read',
};

export function capabilities(
  choice: BackendChoice,
  guard: { threshold: number } | undefined,
  root: string,
): Capabilities {
  const { backend, reason } = choice;
  const [watched, linux] = [backend !== 'none', backend === 'procfs' || backend === 'cgroup'];
  const meter = new SystemMeter(findSystemLimit(root));
  const { source, bytes: limit } = meter.limit;
  const usage = meter.usage();
  meter.close();
  const guarded = guard !== undefined && watched && usage !== undefined;
  const unguarded = !guard ? 'system is false' : !watched ? reason : 'this system does not say what it could reclaim';
  const pages = hugePageSupport();
  const either = (available: boolean, yes: string, no: string) => ({ available, reason: available ? yes : no });
  return {
    backend,
    backendReason: reason,
    system: { source, limit, usage, guardedAt: guarded ? Math.floor(limit * guard.threshold) : undefined },
    features: {
      processLimits: either(
        watched,
        `sampled about every ${backend === 'ps' ? '20 ms' : 'millisecond'} near a limit`,
        reason,
      ),
      sharedPages: either(
        linux,
        'the kernel says what is shared',
        'only resident size is known, mapped files included',
      ),
      daemonTracking: { available: linux, reason: DAEMONS[backend] },
      kernelBackstop: either(
        backend === 'cgroup',
        "memory.max stands a little above each group's",
        'it needs cgroupRoot',
      ),
      systemGuard: either(guarded, `the ${source} limit is watched`, unguarded),
      threadLimits: either(
        ThreadMeter.available,
        'heap and Buffers are polled from the event loop; native memory is not seen, and a thread cannot be paused',
        'this Node has no inspector',
      ),
      reaper: either(watched, 'a separate process cleans up', 'children are ended only if the host gets to run code'),
      hugePages: { available: pages.orders.length > 1, reason: pages.reason },
    },
  };
}
