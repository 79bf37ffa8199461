// Two tenants print pages with Chromium under one memory limit. One page leaks; its whole browser is killed, and the
// other tenant's PDF is delivered. It needs Chromium on the PATH: node examples/chromium/main.mjs [directory]
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createRuntime, OomOps } from 'structops';
import { biggestLeafGroup } from 'structops/policies';

const pages = {
  // Its figures take a while to arrive.
  acme: '<h1>Invoice 1042</h1><script>setTimeout(() => { window.ready = true }, 6000)</script>',
  globex: '<script>const kept = []; setInterval(() => kept.push(new Uint8Array(16 << 20).fill(1)), 20)</script>',
};

const directory = process.argv[2] ?? mkdtempSync(join(tmpdir(), 'renders-'));
const rt = createRuntime({ slots: 2 });
rt.attach(OomOps, biggestLeafGroup(), { group: rt.group('renders', { memory: { max: '900MiB' } }) });
rt.on('oom', ({ report }) => console.log(`${report}\n`));

// A task is a whole tree: here Node, the browser, and its renderers and helpers.
async function render(tenant, html) {
  const output = join(directory, `${tenant}.pdf`);
  // A browser that is killed cannot remove its profile.
  const scratch = mkdtempSync(join(tmpdir(), 'browser-'));
  try {
    await rt.group(`renders/${tenant}`).spawn(process.execPath, [join(import.meta.dirname, 'render.mjs'), output], {
      name: 'chromium',
      input: html,
      env: { ...process.env, TMPDIR: scratch },
      timeoutMs: 120_000,
    });
    console.log(`${tenant}: delivered ${output}, ${statSync(output).size} bytes`);
  } catch (error) {
    if (error.code !== 'OOM_KILLED') throw error;
    console.log(`${tenant}: killed for memory`);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

await Promise.all(Object.entries(pages).map(([tenant, html]) => render(tenant, html)));
await rt.close();
