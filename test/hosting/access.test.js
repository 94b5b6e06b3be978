import { fileURLToPath } from 'node:url';
import t from 'tap';

import { blobOf, indexOf } from '#support/oci/image-client.js';
import { requires } from '#support/requires.js';
import { startSandbox } from '#support/sandbox/sandbox.js';
import { until } from '#support/scratch.js';
import { HOSTED, startHost } from './support.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const { digest } = blobOf('');
const SESSION = '/v2/own/app/blobs/uploads/00000000-0000-0000-0000-000000000000';

const REQUESTS = {
  read: [
    ['GET', '/v2/_catalog'],
    ['GET', '/api/v1/local/files/'],
  ],
  write: [
    ['POST', '/v2/own/app/blobs/uploads/'],
    ['POST', `/api/v1/local/own/app/blobs/uploads/?digest=${digest}`],
    ...['GET', 'PATCH', 'PUT', 'DELETE'].map((method) => [method, SESSION]),
    ['PUT', '/v2/own/app/manifests/v1'],
    ['PUT', '/api/v1/local/files/a'],
    ['POST', '/api/v1/remote/files/a'],
  ],
  delete: [
    ['DELETE', '/v2/own/app/manifests/v1'],
    ['DELETE', `/v2/own/app/blobs/${digest}`],
    ['DELETE', '/api/v1/local/files/a'],
  ],
  admin: [['POST', '/api/v1/admin/gc']],
};
const EVERYTHING = Object.keys(REQUESTS);

/** The actions whose requests all get past the gate. It fails if an action's requests disagree. */
async function allowedBy(statusOf) {
  const allowed = [];
  for (const [action, requests] of Object.entries(REQUESTS)) {
    const statuses = await Promise.all(requests.map(([method, path]) => statusOf(method, path)));
    if (!statuses.includes(403)) allowed.push(action);
    else if (statuses.some((status) => status !== 403)) throw new Error(`${action}: ${statuses.join(' ')}`);
  }
  return allowed;
}

await t.test('on loopback', async (t) => {
  const host = await startHost(t);
  const allowed = (headers) =>
    allowedBy(async (method, path) => (await host.image().send(method, path, { headers })).status);
  const { port } = new URL(host.url);
  async function reloadWith(auth) {
    const reloads = () => host.logs.filter(({ msg }) => msg === 'reloaded the configuration').length;
    const before = reloads();
    host.writeConfig({ auth, remotes: HOSTED });
    await until(() => reloads() > before);
  }

  t.strictSame(await allowed(), EVERYTHING, 'a program may do anything');
  t.strictSame(
    await allowed({ origin: host.url, 'sec-fetch-site': 'same-origin' }),
    EVERYTHING,
    "so may Larder's own pages",
  );
  for (const headers of [
    { origin: 'https://elsewhere.test' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { origin: `http://rebound.test:${port}`, host: `rebound.test:${port}`, 'sec-fetch-site': 'same-origin' },
  ]) {
    t.strictSame(await allowed(headers), ['read'], JSON.stringify(headers));
  }

  await reloadWith({ anonymous: 'write' });
  t.strictSame(await allowed(), ['read', 'write']);
  t.strictSame(await allowed({ origin: 'https://elsewhere.test' }), ['read']);
  await reloadWith({ anonymous: 'read' });
  t.strictSame(await allowed(), ['read']);
  t.match((await host.image().putManifest(indexOf([]))).json, {
    errors: [{ code: 'DENIED', message: /auth\.anonymous/ }],
  });
});

// The sandbox has no network, so listening on every interface exposes nothing.
await t.test('beyond loopback', requires('namespaces', 'curl'), async (t) => {
  const sandbox = await startSandbox(t);
  for (const [port, auth, expected] of [
    [8001, undefined, ['read']],
    [8002, { anonymous: 'write' }, ['read', 'write']],
  ]) {
    const config = sandbox.writeFile(
      `${port}.yaml`,
      JSON.stringify({ auth, storage: { path: `data-${port}` }, remotes: HOSTED }),
    );
    const larder = sandbox.start([
      process.execPath,
      MAIN,
      'serve',
      '--config',
      config,
      '--listen',
      `0.0.0.0:${port}`,
    ]);
    await larder.ready(() => larder.printed.stdout.includes('"listening"'));
    const curl = (method, path) =>
      sandbox.run([
        'curl',
        '--silent',
        '--write-out',
        '%{http_code}',
        '--request',
        method,
        `http://127.0.0.1:${port}${path}`,
      ]);

    t.strictSame(
      await allowedBy(async (method, path) => Number((await curl(method, path)).slice(-3))),
      expected,
    );
    t.match(
      await curl('DELETE', '/api/v1/local/files/a'),
      /PERMISSION_DENIED.*auth/,
      'the refusal names the setting',
    );
  }
});
