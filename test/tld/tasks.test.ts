import { once } from 'node:events';
import { closeSync, ftruncateSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { defineTldKeys } from 'structops';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ISOLATIONS, range, runNode, scratch, testPool, tldReader } from '../pool/support.js';
import { stateOf, until } from '../support/processes.js';
import { collect, failureOf, fixture, testRuntime } from '../support/runtime.js';

const types = { progress: 'f64', stage: 'text:16' };
const keys = defineTldKeys(types);
const values = { progress: 0.25, stage: 'décodage' };
const ZEROES = { progress: 0, stage: '' };

describe.each(ISOLATIONS)('a job on a %s', (isolation) => {
  test("is read by a policy while it is busy, and the worker's next job has no values", async () => {
    const { rt, hold } = testPool(isolation, { maxWorkers: 1 });
    const read = tldReader(rt);
    const [first, second] = [hold({ set: { types, values } }), hold()];
    await first.begun();
    expect([read(first.task, keys), read(second.task, keys)]).toEqual([values, undefined]);
    first.release();
    await second.begun();
    expect([read(first.task, keys), read(second.task, keys)]).toEqual([undefined, undefined]);
  });

  test('starts with zeroes, through ctx and through currentTask()', async () => {
    const { call } = testPool(isolation, { maxWorkers: 1 });
    const results = await Promise.all(range(200).map((n) => call('readKeys', { types, values, ambient: n % 2 === 1 })));
    expect(results).toEqual(range(200).map(() => ({ before: ZEROES, after: values, id: results[0].id })));
  });

  test('is safe from the late stores of an earlier one', async () => {
    const { call } = testPool(isolation, { maxWorkers: 1 });
    await call('readKeys', { types, values });
    expect(await call('storeThroughEarlierJob', { progress: 1 })).toBe(0);
  });
});

describe('a spawned Node program', () => {
  const reporter = (types, values) => [fixture('pool/reporter.mjs'), JSON.stringify({ types, values })];

  function start(command, args) {
    const rt = testRuntime();
    const task = rt.root.spawn(command, args);
    const read = tldReader(rt);
    return { task, read: (wanted = keys) => read(task, wanted) };
  }

  test('is read while it is paused', async () => {
    const { task, read } = start(process.execPath, [...reporter(types, values), 'stay']);
    await once(task.stdout, 'data');
    process.kill(task.pid, 'SIGSTOP');
    await until(() => stateOf(task.pid) === 'T');
    expect(read()).toEqual(values);
  });

  test('is read through a wrapper that does not pass the descriptor on', async () => {
    const wrapper = "child_process.spawn(process.execPath, process.argv.slice(1), { stdio: 'inherit' })";
    const { task, read } = start(process.execPath, ['-e', wrapper, ...reporter(types, values), 'stay']);
    await once(task.stdout, 'data');
    expect(read()).toEqual(values);
  });

  test('adds to what an earlier program of its task has stored', async () => {
    const [program, first] = reporter({ stage: 'text:16' }, { stage: values.stage });
    const [, second] = reporter(types, { progress: values.progress });
    const script = '"$0" "$1" "$2" >/dev/null && "$0" "$1" "$3" stay';
    const { task, read } = start('sh', ['-c', script, process.execPath, program, first, second]);
    expect(JSON.parse(await once(task.stdout, 'data'))).toEqual(values);
    expect(read()).toEqual(values);
  });

  test("whose key has another type than the policy's is read as having none", async () => {
    const { task, read } = start(process.execPath, [...reporter({ progress: 'u32' }, { progress: 7 }), 'stay']);
    await once(task.stdout, 'data');
    expect(read()).toBeUndefined();
  });

  test('leaves alone a file that the variables name by mistake', async () => {
    const file = scratch()('precious');
    writeFileSync(file, 'precious');
    const env = { STRUCTOPS_TLD: '1:1', STRUCTOPS_TLD_PATH: file };
    expect(JSON.parse((await runNode(reporter(types, values), { env })).stdout)).toEqual(values);
    expect(readFileSync(file, 'utf8')).toBe('precious');
  });

  test('gets EIO from a damaged table', async () => {
    const script = 'printf "\\377\\377\\377\\177" >&3 && "$0" "$@"';
    const { task } = start('sh', ['-c', script, process.execPath, ...reporter(types, values)]);
    expect((await failureOf(task)).stderr).toContain('table of task-local keys is damaged');
  });
});

describe('a page that is written by hand', () => {
  /** A task that does nothing, and its page, opened as any program of that task could. */
  function pageOfATask() {
    const rt = testRuntime();
    const task = rt.root.spawn('sleep', ['60']);
    const read = tldReader(rt);
    const fd = openSync(`/proc/${task.pid}/fd/3`, 'r+');
    onTestFinished(() => closeSync(fd));
    return { fd, read: () => read(task, keys), faults: collect(rt.link$) };
  }

  /** Follows docs/task-local-data.md, with a key of a type that does not exist yet between the two. */
  function documentedPage() {
    const page = Buffer.alloc(8192);
    const entries = [
      ['stage', 7, 16],
      ['future', 99, 9],
      ['progress', 4, 8],
    ];
    page.writeUInt32LE(entries.length, 0);
    for (const [index, [name, type, size]] of entries.entries()) {
      page.write(name, 4 + 64 * index);
      page.writeUInt32LE(type + size * 65_536, 64 + 64 * index);
    }
    page.writeUInt32LE(1, 4096);
    page.write(values.stage, 4104);
    page.writeDoubleLE(values.progress, 4104 + 16 + 16);
    return page;
  }

  test('is read in the documented format', () => {
    const { fd, read } = pageOfATask();
    expect(read()).toBeUndefined();
    writeSync(fd, documentedPage(), 0, 8192, 0);
    expect(read()).toEqual(values);
  });

  test('gives values of the right types or none, however corrupt it is', () => {
    const { fd, read, faults } = pageOfATask();
    const place = fc.oneof(fc.nat(200), fc.constantFrom(0, 3, 64, 66, 67, 130, 131, 194, 195, 4096), fc.nat(8191));
    const damage = fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 8 });
    const outcomes = new Set();
    const property = fc.property(
      damage,
      fc.option(fc.nat(255)),
      fc.oneof(fc.constant(8192), fc.nat(8192)),
      (bytes, fill, size) => {
        const page = fill === null || fill % 4 > 0 ? documentedPage() : Buffer.alloc(8192, fill);
        for (const [at, byte] of bytes) page[at] = byte;
        writeSync(fd, page, 0, 8192, 0);
        ftruncateSync(fd, size);
        const found = read();
        outcomes.add(found && `${typeof found.progress} ${typeof found.stage}`);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 1000 });
    expect(outcomes).toEqual(new Set([undefined, 'number string']));
    expect(faults).toEqual([]);
  });
});

test('a worker process whose job ruins the whole page file neither hangs nor crashes the host', async () => {
  const { pool, call } = testPool('process', { maxWorkers: 1 });
  const tasks = range(400).map((n) => call('ruinPage', n === 200 ? 0x7f : n === 300 ? 0xff : undefined));
  const outcomes = await Promise.allSettled(tasks);
  expect(outcomes.filter(({ reason }) => reason && reason.code !== 'EXITED')).toEqual([]);
  expect(await pool.run(1)).toBe(1);
});

test('structops/job stays small, and imports no package', () => {
  const options = { entryPoints: ['src/job.ts'], bundle: true, minify: true, write: false, metafile: true };
  const { outputFiles, metafile } = buildSync({ ...options, platform: 'node', format: 'esm' });
  expect(Object.keys(metafile.inputs).filter((path) => !path.startsWith('src/'))).toEqual([]);
  expect(outputFiles[0].contents.length).toBeLessThan(12_000);
});
