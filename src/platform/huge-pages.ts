import { readText } from './files.js';
import { pageSize } from './procfs.js';

const SETTINGS = '/sys/kernel/mm/transparent_hugepage';
const TUNABLE = 'glibc.malloc.hugetlb';

export interface HugePageSupport {
  /** The page orders that a new process can be given, ascending. Order 0 is the ordinary page. */
  readonly orders: readonly number[];
  readonly reason: string;
}

function glibcIsRecent(): boolean {
  // The names of the tunables are kept in glibc's dynamic loader.
  const loader = /\/\S*\/ld-linux[^/\s]*$/m.exec(readText('/proc/self/maps') ?? '')?.[0];
  return Boolean(loader && readText(loader)?.includes(TUNABLE));
}

export function hugePageSupport(): HugePageSupport {
  const mode = /\[(\w+)\]/.exec(readText(`${SETTINGS}/enabled`) ?? '')?.[1];
  const hugeSize = Number(readText(`${SETTINGS}/hpage_pmd_size`));
  if (!mode || mode === 'never' || !hugeSize) return { orders: [0], reason: 'transparent huge pages are off here' };
  const order = Math.log2(hugeSize / pageSize());
  if (mode === 'always') return { orders: [order], reason: "the mode is 'always', which a child cannot opt out of" };
  if (!glibcIsRecent()) return { orders: [0], reason: 'asking for huge pages needs glibc 2.35 or later' };
  return { orders: [0, order], reason: "the mode is 'madvise', and glibc's malloc can ask for them" };
}

/** Sets whether glibc's malloc asks for huge pages, keeping the other tunables. */
export function withHugePages(tunables: string | undefined, wanted: boolean): string {
  const others = (tunables ?? '').split(':').filter((entry) => entry && !entry.startsWith(`${TUNABLE}=`));
  return [...others, `${TUNABLE}=${wanted ? 1 : 0}`].join(':');
}
