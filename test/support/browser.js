import { findProgram } from './programs.js';
import { scratchDir } from './scratch.js';

/** A name for loopback that a browser takes for any other host on plain HTTP. No other name resolves. */
export const INSECURE_HOST = 'larder.test';

/** Real Chromium. `open(t, url, options)` gives a Playwright page in a new profile, and fails `t` on a script error. */
export async function startBrowser(t) {
  const { chromium } = await import('playwright-core');
  let browser;
  const home = scratchDir(t);
  t.teardown(() => browser?.close());
  browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    env: { HOME: home, PATH: process.env.PATH },
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-proxy-server',
      `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
    ],
  });
  return {
    async open(t, url, options) {
      const page = await browser.newPage({ locale: 'en-GB', ...options });
      t.teardown(() => page.close());
      page.on('pageerror', (error) => t.error(error));
      page.on('console', (message) => {
        if (message.text().includes('Content Security Policy')) t.fail(message.text());
      });
      await page.goto(url);
      return page;
    },
  };
}
