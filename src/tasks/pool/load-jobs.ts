import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { StructOpsError, show } from '../../core/errors.js';

export type JobFunction = (input: unknown, ctx: unknown) => unknown;
type Exports = Record<string, unknown>;

const codeOf = (error: unknown) => (error as { code?: string } | undefined)?.code;

/** A loader that the host was started with does not reach threads on every version of Node. */
async function importWithTsx(url: string, cause: unknown): Promise<Exports> {
  let api: string;
  try {
    api = createRequire(url).resolve('tsx/esm/api');
  } catch {
    const fix = "Install tsx beside it, pass a loader in the pool's execArgv, or point the pool at the compiled file.";
    throw new StructOpsError('ENOEXEC', `This Node cannot load the TypeScript module ${show(url)}. ${fix}`, { cause });
  }
  const tsx = await import(pathToFileURL(api).href);
  return (tsx.tsImport ?? tsx.default.tsImport)(url, url);
}

async function importJobs(url: string): Promise<Exports> {
  try {
    return await import(url);
  } catch (cause) {
    const code = codeOf(cause);
    const untranslated = code === 'ERR_UNKNOWN_FILE_EXTENSION' || code === 'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX';
    if (untranslated && /\.[cm]?tsx?$/.test(url)) return importWithTsx(url, cause);
    if (code !== 'ERR_MODULE_NOT_FOUND' || !url.startsWith('file:') || (cause as { url?: string }).url !== url)
      throw cause;
    const advice = "Use new URL('./job.js', import.meta.url) for a file beside the caller.";
    throw new StructOpsError('ENOENT', `The pool's module ${show(fileURLToPath(url))} does not exist. ${advice}`, {
      cause,
    });
  }
}

/** Gives the function that finds a job by the name of its export. */
export async function loadJobs(url: string): Promise<(name: string) => JobFunction> {
  const module = await importJobs(url);
  // CommonJS exports arrive under `default`, and so do those of an ES module that was compiled to it.
  const main = await module.default;
  const inner = (typeof main === 'object' || typeof main === 'function' ? main : undefined) ?? {};
  const jobs = new Map<string, JobFunction>();
  for (const [name, job] of [...Object.entries(inner), ...Object.entries({ ...module, default: main })]) {
    if (typeof job === 'function' && name !== 'module.exports') jobs.set(name, job as JobFunction);
  }
  return (name) => {
    const job = jobs.get(name);
    if (job) return job;
    const known = jobs.size > 0 ? `It exports: ${[...jobs.keys()].join(', ')}.` : 'It exports no function at all.';
    throw new StructOpsError('ENOENT', `The pool's module has no function exported as ${show(name)}. ${known}`);
  };
}
