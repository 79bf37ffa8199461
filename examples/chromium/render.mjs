// Prints the HTML on its input as a PDF, once the page says that it is ready: node render.mjs OUTPUT
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { chromium } from 'playwright-core';

const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => process.env.PATH.split(delimiter).map((directory) => join(directory, name)))
  .find((path) => existsSync(path));
if (!executablePath) throw new Error('There is no chromium or google-chrome on the PATH');

const browser = await chromium.launch({ executablePath });
const page = await browser.newPage({ offline: true });
await page.setContent(await text(process.stdin));
await page.waitForFunction('window.ready', undefined, { timeout: 0 });
await page.pdf({ path: process.argv[2] });
await browser.close();
