import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { fixture } from '../support/runtime.js';

test("a pool takes its input and output types from its module's type", () => {
  const file = fixture('pool/types.ts');
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  // Pool types owe nothing to these packages, whose declarations take most of the time to read.
  const skipped = ['typebox', 'typebox/*', 'rxjs'].map((name) => [name, [fixture('pool/typed-helper.ts')]]);
  const paths = {
    structops: [resolve('src/index.ts')],
    'structops/job': [resolve('src/job.ts')],
    ...Object.fromEntries(skipped),
  };
  const program = ts.createProgram([file], { ...ts.parseJsonConfigFileContent(config, ts.sys, '.').options, paths });
  const problems = program.getSemanticDiagnostics(program.getSourceFile(file)).map(({ file, start, messageText }) => {
    return `${file.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
  });
  expect(problems).toEqual([]);
});
