import { readFileSync } from 'node:fs';

import t from 'tap';
import { parse } from 'yaml';

import { get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, offer } from '#support/npm/packages.js';
import { basicAuthorization, startRegistry } from '#support/scripted-registry.js';
import { Gate, stallAfter, startUpstream } from '#support/scripted-upstream.js';

const ADMIN = '/api/v1/admin';
const spec = parse(readFileSync(new URL('../../docs/openapi.yaml', import.meta.url), 'utf8'));
const resolved = (node) =>
  node.$ref
    ?.split('/')
    .slice(1)
    .reduce((parent, key) => parent[key], spec) ?? node;

/** Stricter than JSON Schema: where properties are listed, a missing or an extra one is a difference. */
function differences(value, reference, at = '') {
  if (!reference) return [`${at} is not described`];
  const { type, enum: choices, items, properties, additionalProperties } = resolved(reference);
  const actual =
    value === null
      ? 'null'
      : Array.isArray(value)
        ? 'array'
        : Number.isInteger(value)
          ? 'integer'
          : typeof value;
  if (![type].flat().includes(actual) && !(type === 'number' && actual === 'integer'))
    return [`${at} is ${actual}`];
  if (choices && !choices.includes(value)) return [`${at} is ${value}`];
  if (actual === 'array') return value.flatMap((item) => differences(item, items, `${at}[]`));
  if (actual !== 'object' || !(properties ?? additionalProperties)) return [];
  return Object.keys({ ...properties, ...value }).flatMap((key) =>
    differences(value[key], properties?.[key] ?? additionalProperties, `${at}.${key}`),
  );
}

const [hub, site] = await Promise.all([startRegistry(t), startUpstream(t)]);
const larder = await startLarder(t, {
  auth: {
    anonymous: 'none',
    users: { admin: { password: 'admin-secret', groups: ['admins'] }, ci: { password: 'ci-secret' } },
  },
  remotes: {
    hub: { package: 'docker', base_url: hub.url },
    site: { base_url: site.url, username: 'robot', password: 'upstream-secret' },
    public: { package: 'npm', base_url: site.url },
    jars: { package: 'maven', base_url: site.url },
    images: { type: 'local', package: 'docker' },
    both: { type: 'virtual', package: 'docker', members: ['images', 'hub'] },
  },
});
const as = (username) => ({
  authorization: basicAuthorization({ username, password: `${username}-secret` }),
});
const call = (method, path, headers = as('admin')) => request(larder.url + path, { method, headers });

const image = hub.putImage('team/app', '1.0');
const pack = await makePackage('@acme/kit', '1.2.3');
offer(site, [pack]);
site.put('/org/acme/lib/2.0/lib-2.0.jar', 'jar');
for (const path of [
  '/v2/hub/team/app/manifests/1.0',
  '/npm/@acme/kit',
  `/npm${pack.path}`,
  '/maven/org/acme/lib/2.0/lib-2.0.jar',
])
  await call('GET', path);

await t.test('contents go by the names that people use', async (t) => {
  const listed = async (name) =>
    (await call('GET', `${ADMIN}/repositories/${name}/contents`)).json.items.map((item) => [
      item.name,
      item.version,
    ]);
  t.strictSame(await listed('hub'), [
    ['team/app', '1.0'],
    ['team/app', image.digest],
  ]);
  t.strictSame(await listed('public'), [
    ['@acme/kit', null],
    ['@acme/kit', '1.2.3'],
  ]);
  t.strictSame(await listed('jars'), [['org.acme:lib', '2.0.jar']]);
});

await t.test('each management route answers as docs/openapi.yaml says, under the access rules', async (t) => {
  const gate = new Gate();
  site.put('/slow', 'slow');
  site.once('/slow', stallAfter(1, gate));
  const download = call('GET', '/api/v1/remote/site/slow');
  await gate.reached;
  t.equal((await call('GET', `${ADMIN}/overview`)).json.downloads.length, 1, 'with a download to describe');

  const routes = Object.entries(spec.paths).flatMap(([path, methods]) =>
    Object.entries(methods)
      .filter(([, { tags }]) => path === '/' || tags?.includes('management'))
      .map(([method, operation]) => ({
        path: path.replace('{repository}', 'hub'),
        method: method.toUpperCase(),
        operation,
      })),
  );
  t.equal(routes.length, 10);
  // The flush comes last, so that the others have something to show.
  for (const { path, method, operation } of routes.sort(
    (a, b) => (a.method === 'PUT') - (b.method === 'PUT'),
  )) {
    const answers = [
      await call(method, path, {}),
      await call(method, path, as('ci')),
      await call(method, path),
    ];
    t.strictSame(
      answers.map(({ status }) => status),
      [401, operation['x-action'] === 'admin' ? 403 : 200, 200],
      `${method} ${path}`,
    );
    const found = answers.flatMap(({ status, json }) => {
      const { content } = resolved(operation.responses[status] ?? operation.responses.default);
      return differences(json, content?.['application/json'].schema);
    });
    t.strictSame(found, [], 'matches its schema');
  }
  gate.open();
  await download;
});

await t.test('refusals', async (t) => {
  t.notMatch((await call('GET', '/config')).text, /-secret/, '/config hides secrets');
  await call('GET', '/v2/hub/team/app/manifests/1.0');
  for (const query of ['dryrun=true', 'dry_run=perhaps', 'dry_run=true&dry_run=false', 'type=tags'])
    t.equal((await call('POST', `${ADMIN}/purge?${query}`)).status, 400, query);
  t.equal((await call('POST', `${ADMIN}/purge?repository=`)).status, 404, 'an empty name is not all');
  t.equal((await call('GET', `${ADMIN}/purge`)).status, 405);
  t.equal(
    (await call('POST', `${ADMIN}/purge`, { ...as('admin'), origin: 'http://example.com' })).status,
    403,
    'another site',
  );
  t.equal(
    (await call('GET', `${ADMIN}/repositories/hub/contents`)).json.items.length,
    2,
    'none of these purged',
  );
  t.notOk(
    (await call('POST', `${ADMIN}/session`, { 'x-requested-with': 'page' })).headers['www-authenticate'],
    'no browser dialog',
  );
});

await t.test('anyone may have the page, and no other file', async (t) => {
  t.match(await get(`${larder.url}/`, { accept: 'text/html' }), {
    status: 302,
    headers: { location: 'ui/' },
  });
  t.match(await get(`${larder.url}/ui/`), {
    status: 200,
    headers: { 'content-security-policy': /^default-src 'self'/ },
  });
  for (const name of ['absent.js', 'static/index.html', 'tsconfig.json'])
    t.equal((await get(`${larder.url}/ui/${name}`)).status, 404, name);
});
