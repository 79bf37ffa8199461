import { existsSync } from 'node:fs';

/** The package's entry points: the name of each file in dist, and its source. */
export const entries = Object.fromEntries(
  Object.entries({
    index: 'src/index.ts',
    policies: 'src/policies/index.ts',
    job: 'src/job.ts',
    testing: 'src/testing/index.ts',
    bullmq: 'src/integrations/bullmq.ts',
    otel: 'src/integrations/otel.ts',
  }).filter(([, source]) => existsSync(source)),
);
