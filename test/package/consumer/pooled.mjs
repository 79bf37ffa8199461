import { resolve } from 'node:path';
import { createRuntime } from 'structops';

async function main() {
  const rt = createRuntime();
  for (const isolation of ['process', 'thread']) {
    console.log(isolation, await rt.pool({ module: resolve('double.mjs'), isolation }).run(21));
  }
  await rt.close();
}

main();
