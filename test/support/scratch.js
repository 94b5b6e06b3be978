import { randomInt } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** A new folder, removed when the test ends. */
export function scratchDir(t) {
  const dir = mkdtempSync(join(tmpdir(), 'larder-test-'));
  t.teardown(() => rm(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

const portsGivenOut = new Set();

/** A port below the kernel's ephemeral range, so no other socket is handed it while its server restarts. */
export async function freePort() {
  for (;;) {
    const port = randomInt(11_000, 32_000);
    if (portsGivenOut.has(port)) continue;
    portsGivenOut.add(port);
    if (await canListen(port)) return port;
  }
}

function canListen(port) {
  return new Promise((resolve, reject) => {
    const server = createServer();
    server.once('error', (error) => (error.code === 'EADDRINUSE' ? resolve(false) : reject(error)));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}

/** Polls until `condition` returns something truthy, and returns that. If it throws, so does this. */
export async function until(condition, { timeout = 30_000, interval = 25 } = {}) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`Still false after ${timeout} ms: ${condition}`);
    await sleep(interval);
  }
}
