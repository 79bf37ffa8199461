import { join } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { checkout, compile, read, samplesIn } from '../package/checkout.js';

const FIXTURES = ['ops-types.fixture.ts', 'built-ins.fixture.ts'];

const RUNTIME = "import type * as Real from 'structops'; declare const rt: Real.Runtime;";
const types = (names: string) => `import type { ${names} } from 'structops';`;
/** Each of the library's types must serve wherever the promised one of that name does. */
const kept = (...names: string[]) => names.map((name) => `({}) as Real.${name} satisfies ${name};`).join('\n');

/** What goes with each program of programs.md, in their order. */
const SURROUNDINGS = {
  'first contact': '',
  'a scheduler': `import { SchedOps } from 'structops'; ${RUNTIME}
    ${types('DequeueReason, DispatchKfuncs, EnqueueKfuncs, SchedKfuncs, TaskRef')}`,
  'task-local data': `import { defineTldKeys } from 'structops'; import { currentTask } from 'structops/job';
    ${types('OomKfuncs, TaskContext, TaskRef')} declare const ctx: TaskContext, kf: OomKfuncs, task: TaskRef;`,
  'an ops type of your own': `import { defineKfunc, defineStructOps } from 'structops'; ${RUNTIME}
    declare const catalogue: Map<string, number>;`,
  'looking inside': `${types('Group, PressureEvent, PressureKfuncs, ProcessTask, TaskRef, ThpKfuncs')} ${RUNTIME}
    declare const tenants: Group, group: Group, task: ProcessTask;
    ${kept('ThpOps', 'PressureOps')}`,
  BullMQ: `${RUNTIME} declare const connection: { host: string; port: number };`,
  'the promised shapes': `${RUNTIME} import type { Observable } from 'rxjs';
    import type { ChildProcess } from 'node:child_process'; import type { Readable } from 'node:stream';
    ${types('DequeueEvent, GroupRef, LinkInfo, MemoryEvents, OfflineKfuncs, OomKfuncs, OpsType, SpawnOptions')}
    ${types('TaskRef, TldKeys')}
    ${kept('Runtime', 'Group', 'GroupOptions', 'TaskOptions', 'Task<1>', 'ProcessTask', 'TaskContext', 'Pool<1, 2>')}
    ${kept('OomOps', 'OomEvent', 'OomControl', 'Link<1>')}
    import { createRuntime as real } from 'structops';
    real satisfies typeof createRuntime;`,
};

const programs = samplesIn(read('test/types/programs.md')).map(({ code }) => code.replace(/^function/m, 'declare $&'));
const modules = new Map([
  ...FIXTURES.map((name) => [name, read(`test/types/${name}`)] as const),
  ...Object.entries(SURROUNDINGS).map(([name, rest], index) => [`${name}.ts`, `${rest}\n${programs[index]}`] as const),
]);
const pathOf = (name: string) => join(checkout, 'test/types', name);
const program = compile(new Map([...modules].map(([name, code]) => [pathOf(name), code])));

function errorsIn(name: string) {
  const file = program.getSourceFile(pathOf(name));
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((error) => ({
    line: file.getLineAndCharacterOfPosition(error.start).line,
    message: ts.flattenDiagnosticMessageText(error.messageText, '\n'),
  }));
}

describe.each(FIXTURES)('%s', (name) => {
  const errors = errorsIn(name);
  const mistakes = modules
    .get(name)
    .split('\n')
    .flatMap((text, line) => {
      const [code, expected] = text.trim().split(' // fails: ');
      return expected ? [{ code, expected, line }] : [];
    });

  for (const { code, expected, line } of mistakes) {
    test(`${code} does not compile`, () => {
      const messages = errors.filter((error) => error.line === line).map((error) => error.message);
      expect(messages.join('\n')).toContain(expected);
    });
  }

  test('all the rest does', () => {
    expect(mistakes.length).toBeGreaterThan(0);
    expect(errors.filter((error) => !mistakes.some(({ line }) => line === error.line))).toEqual([]);
  });
});

test.each(Object.keys(SURROUNDINGS))('the program of %s compiles as written', (name) => {
  expect(programs).toHaveLength(Object.keys(SURROUNDINGS).length);
  expect(errorsIn(`${name}.ts`)).toEqual([]);
});
