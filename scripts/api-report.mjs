// Compares each entry point's declarations with its report in api/, or rewrites the reports with --update.
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { entries } from './entries.mjs';

const path = resolve('api-extractor.json');
for (const name of Object.keys(entries)) {
  const base = ExtractorConfig.loadFile(path);
  const config = ExtractorConfig.prepare({
    configObject: {
      ...base,
      mainEntryPointFilePath: resolve(`dist/${name}.d.ts`),
      // The other entry points mostly refer to types that the main report already lists.
      apiReport: { ...base.apiReport, reportFileName: name, includeForgottenExports: name === 'index' },
    },
    configObjectFullPath: path,
    packageJsonFullPath: resolve('package.json'),
  });
  if (!Extractor.invoke(config, { localBuild: process.argv.includes('--update') }).succeeded) {
    console.error(`api/${name}.api.md does not match the build. If the change is meant, run: npm run api:update`);
    process.exitCode = 1;
  }
}
