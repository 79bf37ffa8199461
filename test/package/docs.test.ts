import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { checkout, compile, entryPoints, FENCED, pages, read, samplesIn } from './checkout.js';

const WRONG = "Text.\n\n```ts\nimport { createRuntime } from 'structops';\ncreateRuntime({ slots: 'two' });\n```\n";
const texts = new Map([['wrong.md', WRONG], ...pages.map((page) => [page, read(page)] as const)]);
const samples = [...texts].flatMap(([page, text]) =>
  samplesIn(text).map((sample) => ({ ...sample, page, path: join(checkout, `${page}.${sample.line}.ts`) })),
);
const program = compile(new Map(samples.map(({ path, code }) => [path, code])));

function compilerErrors(page: string) {
  return samples
    .filter((sample) => sample.page === page)
    .flatMap(({ path, line }) => {
      const file = program.getSourceFile(path)!;
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((error) => {
        const at = line + file.getLineAndCharacterOfPosition(error.start ?? 0).line;
        return `${page}:${at}: ${ts.flattenDiagnosticMessageText(error.messageText, '\n')}`;
      });
    });
}

/** The fragments that GitHub gives a page's headings. */
const anchorsOf = (page: string) =>
  [
    ...read(page)
      .replace(FENCED, '')
      .matchAll(/^#+ (.*)$/gm),
  ].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );

function brokenLinks(page: string, text: string) {
  const prose = text.replace(FENCED, '').replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|\b(?:src|href)="([^"]+)"|^\[[^\]]+\]: (\S+)/gm)]
    .map((match) => match[1] ?? match[2] ?? match[3])
    .filter((link) => !/^[a-z]+:/.test(link))
    .filter((link) => {
      const [path, anchor] = link.split('#');
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(join(checkout, target))) return true;
      return anchor !== undefined && target.endsWith('.md') && !anchorsOf(target).includes(anchor);
    });
}

describe.each(pages)('%s', (page) => {
  test('has samples that each compile on their own under strict', () => expect(compilerErrors(page)).toEqual([]));
  test('has relative links that resolve', () => expect(brokenLinks(page, read(page))).toEqual([]));
});

test('a wrong sample is reported with its line', () => {
  expect(compilerErrors('wrong.md')).toEqual([expect.stringMatching(/^wrong.md:5: Type 'string'/)]);
});

test('a missing file and a missing heading are reported', () => {
  const text = '[a](LICENSE) [b](nothing.md) [c](THIRD-PARTY.md#typebox) [d](THIRD-PARTY.md#nothing)';
  expect(brokenLinks('wrong.md', text)).toEqual(['nothing.md', 'THIRD-PARTY.md#nothing']);
});

test.each(entryPoints)('every export of $specifier has TSDoc', ({ source }) => {
  const checker = program.getTypeChecker();
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(source)!)!);
  const bare = exported.filter((symbol) => {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return !target.declarations!.every((declaration, index, all) => {
      const overload = ts.isFunctionDeclaration(declaration) && index > 0 && ts.isFunctionDeclaration(all[0]);
      return overload || ts.getJSDocCommentsAndTags(declaration).length > 0;
    });
  });
  expect(exported.length).toBeGreaterThan(0);
  expect(bare.map((symbol) => symbol.name)).toEqual([]);
});
