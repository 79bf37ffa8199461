import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { entries } from '../../scripts/entries.mjs';

export const checkout = resolve(import.meta.dirname, '../..');

/** What each entry point is imported as, and its source file. */
export const entryPoints = Object.entries(entries).map(([name, source]) => ({
  specifier: name === 'index' ? 'structops' : `structops/${name}`,
  source: join(checkout, source),
}));

/** The Markdown pages, relative to the checkout. */
export const pages = ['.', 'docs']
  .filter((directory) => existsSync(join(checkout, directory)))
  .flatMap((directory) => readdirSync(join(checkout, directory)).map((file) => join(directory, file)))
  .filter((file) => file.endsWith('.md'));

export const read = (file: string) => readFileSync(join(checkout, file), 'utf8');

export const FENCED = /^( *)(`{3,})(\w*)[^\n]*\n([\s\S]*?)^\1\2$/gm;

/** A page's TypeScript blocks, each with the number of its first line. */
export function samplesIn(markdown: string) {
  return [...markdown.matchAll(FENCED)]
    .filter((match) => match[3] === 'ts' || match[3] === 'typescript')
    .map((match) => ({ code: match[4], line: markdown.slice(0, match.index).split('\n').length + 1 }));
}

/** A strict compiler program over the sources, and over `modules`: a map from a path that need not exist to its text. */
export function compile(modules = new Map<string, string>()) {
  const { options } = ts.convertCompilerOptionsFromJson(
    {
      strict: true,
      target: 'es2023',
      lib: ['es2023', 'esnext.disposable'],
      module: 'nodenext',
      moduleDetection: 'force',
      types: ['node'],
      skipLibCheck: true,
      paths: Object.fromEntries(entryPoints.map(({ specifier, source }) => [specifier, [source]])),
    },
    checkout,
  );
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (path) => modules.get(path) ?? readFile(path);
  return ts.createProgram([...entryPoints.map(({ source }) => source), ...modules.keys()], options, host);
}
