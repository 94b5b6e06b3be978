import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';

import { run } from '#support/processes.js';

import { CHECKOUT, readCheckout } from './checkout.js';

// The user's npm settings, without this test run's loaders.
const NPM = { cwd: CHECKOUT, env: { ...process.env, NODE_OPTIONS: undefined } };

function lockedVersions() {
  const { packages } = JSON.parse(readCheckout('package-lock.json'));
  return Object.entries(packages)
    .filter(([path]) => path)
    .map(([path, entry]) => ({ name: path.split('node_modules/').at(-1), ...entry }));
}

/** A loopback npm registry of exactly the locked packages, served from the cache that installing them filled. */
export async function startLockfileRegistry(t) {
  const cache = (await run(['npm', 'config', 'get', 'cache'], NPM)).trim();
  const locked = lockedVersions();

  function tarballOf({ name, version, integrity }) {
    const [algorithm, base64] = integrity.split('-');
    const hex = Buffer.from(base64, 'base64').toString('hex');
    const path = join(
      cache,
      '_cacache/content-v2',
      algorithm,
      hex.slice(0, 2),
      hex.slice(2, 4),
      hex.slice(4),
    );
    return readFile(path).catch(async () => {
      await run(['npm', 'cache', 'add', `${name}@${version}`], NPM);
      return readFile(path);
    });
  }

  function packumentOf(name) {
    const versions = {};
    locked.forEach((entry, index) => {
      const dist = { integrity: entry.integrity, tarball: `${url}/-/${index}.tgz` };
      if (entry.name === name) versions[entry.version] = { ...entry, dist };
    });
    return JSON.stringify({ name, versions });
  }

  const server = createServer(async (request, response) => {
    const [, index] = /^\/-\/(\d+)\.tgz$/.exec(request.url) ?? [];
    response.end(
      index ? await tarballOf(locked[index]) : packumentOf(decodeURIComponent(request.url.slice(1))),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  t.teardown(() => server.close().closeAllConnections());
  return url;
}
