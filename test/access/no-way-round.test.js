// The user `outsider` and anonymous callers may read nothing with "secret" in its name, and no repository "closed…".
import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { makePackage, offer, publishDocument } from '#support/npm/packages.js';
import { imageOf, outcomeOf } from '#support/oci/image-client.js';
import { startRegistry } from '#support/scripted-registry.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { usersOf } from '#support/users.js';

const [hub, upstream] = await Promise.all([startRegistry(t), startUpstream(t)]);
const family = (kind, base_url) => ({
  [`closed-${kind}`]: { type: 'local', package: kind },
  [`open-${kind}`]: { type: 'local', package: kind },
  [`far-${kind}`]: { package: kind, base_url },
  [`all-${kind}`]: {
    type: 'virtual',
    package: kind,
    members: [`closed-${kind}`, `open-${kind}`, `far-${kind}`],
    default: true,
  },
});
const remotes = {
  ...family('docker', hub.url),
  ...family('generic', upstream.url),
  ...family('npm', upstream.url),
  ...family('maven', upstream.url),
  'far-docker': { package: 'docker', base_url: hub.url, registries: ['docker.io'] },
  'closed-quay': { package: 'docker', base_url: hub.url, registries: ['quay.test'] },
  'closed-view': { type: 'virtual', members: ['open-generic'] },
  nested: { type: 'virtual', members: ['all-generic'] },
  karapace: { type: 'local', package: 'karapace' },
};
const closed = Object.keys(remotes).filter((name) => name.startsWith('closed'));
const policies = `
  permit (principal == User::"owner", action, resource);
  permit (principal, action == Action::"read", resource);
  permit (principal == User::"outsider", action in [Action::"write", Action::"delete"], resource);
  forbid (principal, action, resource) when {
    resource in [${closed.map((name) => `Repository::"${name}"`).join(', ')}] ||
    resource.name == "library/busybox" || resource.name like "*secret*"
  } unless { principal == User::"owner" };`;
const larder = await startGuarded(t, {
  policies,
  auth: { users: usersOf({ owner: [], outsider: [] }) },
  remotes,
});
const [owner, outsider, { anonymous }] = [larder.as('owner'), larder.as('outsider'), larder];

/** The owner reads first, which puts the answer into every cache, the memory tier included. */
async function assertClosed(t, path, outsiderStatus = 403) {
  const { status, headers } = await owner.get(path);
  const statuses = [status, await owner.status('GET', path)];
  for (const caller of [outsider, anonymous]) {
    statuses.push(
      await caller.status('GET', path),
      await caller.status('GET', path, { headers: { 'if-none-match': headers.etag ?? '*' } }),
    );
  }
  statuses.push(await anonymous.status('HEAD', path));
  t.strictSame(statuses, [200, 200, outsiderStatus, outsiderStatus, 401, 401, 401], path);
}

await t.test('files, by each alias and through virtual repositories', async (t) => {
  await owner.put('/api/v1/local/closed-generic/a', 'closed');
  await owner.put('/api/v1/local/open-generic/b', 'open');
  await owner.put('/api/v1/local/open-generic/secret', 'named');
  upstream.put('/secret-too', 'far');
  for (const alias of ['remote', 'local', 'virtual'])
    await assertClosed(t, `/api/v1/${alias}/closed-generic/a`);
  for (const path of [
    'open-generic/secret',
    'open-generic//%73ecret',
    'nested/secret',
    'far-generic/secret-too',
    'closed-view/b',
  ])
    await assertClosed(t, `/api/v1/remote/${path}`);
  for (const virtual of ['all-generic', 'nested']) {
    await assertClosed(t, `/api/v1/virtual/${virtual}/a`, 404);
    t.equal(
      (await anonymous.get(`/api/v1/virtual/${virtual}/b`)).text,
      'open',
      'the other members still answer',
    );
  }
  t.strictSame(
    [
      await outsider.status('GET', '/api/v1/virtual/nested/absent'),
      await anonymous.status('GET', '/api/v1/virtual/nested/absent'),
    ],
    [404, 401],
    'what is absent looks like what is closed',
  );
});

await t.test('a change through a virtual repository needs the right on its member', async (t) => {
  t.equal(await outsider.status('PUT', '/api/v1/virtual/nested/new', { body: 'x' }), 403);
  t.equal(await outsider.status('DELETE', '/api/v1/virtual/nested/a'), 403);
  t.equal(await outsider.status('POST', '/v2/app/blobs/uploads/'), 403);
  t.equal(
    await outsider.status('PUT', '/api/v1/virtual/closed-view/new', { body: 'x' }),
    403,
    'and on itself',
  );
});

await t.test('a closed member still hides remotes for what it holds', async (t) => {
  upstream.put('/held', 'public');
  await owner.put('/api/v1/local/closed-generic/held', 'closed');
  await assertClosed(t, '/api/v1/virtual/all-generic/held', 404);

  hub.putImage('team/held', 'v1');
  await owner.image('closed-docker/team/held').push(imageOf(), 'v1');
  await assertClosed(t, '/v2/team/held/manifests/v1', 404);
  await assertClosed(t, '/v2/team/held/tags/list', 404);

  offer(upstream, [await makePackage('held-package', '1.0.0')]);
  await owner.put(
    '/npm/held-package',
    JSON.stringify(publishDocument(await makePackage('held-package', '1.0.0'))),
  );
  for (const path of [
    'held-package',
    'held-package/-/held-package-1.0.0.tgz',
    '-/package/held-package/dist-tags',
  ])
    await assertClosed(t, `/npm/${path}`, 404);

  upstream.put('/com/acme/held/1/held-1.jar', 'public');
  await owner.put('/maven/com/acme/held/1/held-1.jar', 'closed');
  for (const path of [
    'com/acme/held/1/held-1.jar',
    'com.acme/held/1/held-1.jar',
    'com/acme/held/1/held-1.jar.sha1',
  ])
    await assertClosed(t, `/maven/${path}`, 404);
});

await t.test('a merged index holds only what its reader may see', async (t) => {
  for (const [repository, version] of [
    ['closed', '1.0.0'],
    ['open', '2.0.0'],
  ]) {
    await owner.put(
      `/api/v1/local/${repository}-maven/com/acme/both/${version}/both-${version}.jar`,
      version,
    );
    await owner.put(
      `/api/v1/local/${repository}-npm/both`,
      JSON.stringify(publishDocument(await makePackage('both', version))),
    );
    await owner.image(`${repository}-docker/team/both`).push(imageOf(), version);
  }
  for (const path of ['/maven/com/acme/both/maven-metadata.xml', '/npm/both', '/v2/team/both/tags/list']) {
    t.match((await owner.get(path)).text, '1.0.0');
    t.strictSame([...new Set((await outsider.get(path)).text.match(/\b\d\.0\.0/g))], ['2.0.0'], path);
  }
});

await t.test('images, by ns, by alias and without library/', async (t) => {
  const { digest, layer } = hub.putImage('library/busybox', 'latest');
  hub.putImage('team/app', 'v1');
  for (const image of [
    '/v2/far-docker/library/busybox',
    '/v2/far-docker/busybox',
    '/api/v1/remote/far-docker/busybox',
  ])
    await assertClosed(t, `${image}/manifests/latest`);
  for (const path of ['manifests/latest', `manifests/${digest}`, `blobs/${layer.digest}`]) {
    await assertClosed(t, `/v2/busybox/${path}?ns=docker.io`);
    await assertClosed(t, `/v2/busybox/${path}`);
  }
  await assertClosed(t, '/v2/team/app/manifests/v1?ns=quay.test');
});

await t.test("a remote's layers open only under an image that has them", async (t) => {
  const secret = hub.putImage('team/secret', 'v1');
  await assertClosed(t, `/v2/far-docker/team/secret/manifests/${secret.digest}`);
  await assertClosed(t, `/v2/far-docker/team/secret/blobs/${secret.layer.digest}`);
  const image = outsider.image('far-docker/team/app');
  for (const method of ['GET', 'HEAD']) {
    t.match(await image.outcome(method, `blobs/${secret.layer.digest}`), /^404/);
    t.match(await image.outcome(method, `manifests/${secret.digest}`), /^404/);
  }
  const mount = `blobs/uploads/?mount=${secret.layer.digest}&from=far-docker/team/app`;
  t.equal(
    await outsider.image('open-docker/mine').outcome('POST', mount),
    '202',
    'nor can they be mounted from another',
  );

  const shared = hub.putBlob('team/sibling', secret.layer.body);
  hub.take();
  for (let n = 0; n < 2; n++) t.equal(await outsider.status('GET', `/v2/far-docker${shared.path}`), 200);
  t.strictSame(
    hub.takeLog(),
    [`HEAD /v2${shared.path} 200`],
    'a layer that is shared costs one HEAD, and no download',
  );
});

await t.test('hosted layers cannot be mounted, read or referred to from another image', async (t) => {
  const mine = outsider.image('open-docker/mine');
  for (const [source, ...aliases] of [
    ['open-docker/team/secret', 'team/secret'],
    ['closed-docker/team/base', 'team/base', 'all-docker/team/base'],
  ]) {
    const image = await owner.image(source).push(imageOf(), 'v1');
    const { digest } = image.layers[0];
    for (const from of ['', source, ...aliases, 'open-docker/mine'])
      t.equal(
        await mine.outcome('POST', `blobs/uploads/?mount=${digest}${from && `&from=${from}`}`),
        '202',
        `from ${from || 'anywhere'}`,
      );
    t.equal(outcomeOf(await mine.putManifest(image, 'v1')), '400 MANIFEST_BLOB_UNKNOWN');
    t.equal(await mine.outcome('GET', `blobs/${digest}`), '404 BLOB_UNKNOWN');
    t.equal(await mine.outcome('GET', `manifests/${image.digest}`), '404 MANIFEST_UNKNOWN');
  }
  for (const from of ['', '&from=open-docker/team/public']) {
    const { layers } = await owner.image('open-docker/team/public').push(imageOf());
    t.equal(
      await mine.outcome('POST', `blobs/uploads/?mount=${layers[0].digest}${from}`),
      '201',
      'what may be read is mounted',
    );
  }
  const session = await owner.image('open-docker/team/secret').startUpload();
  t.equal(await mine.outcome('GET', `blobs/uploads/${session.split('/').at(-1)}`), '404 BLOB_UPLOAD_UNKNOWN');
});

await t.test('lists name nothing that is closed', async (t) => {
  await owner.get('/v2/far-docker/team/secret/manifests/v1');
  await owner.get('/v2/far-docker/team/app/manifests/v1');
  t.equal(await outsider.status('GET', '/api/v1/admin/repositories/closed-generic/contents'), 404);
  for (const key of ['secret', 'plain']) await owner.put(`/karapace/layers/${key}`, key);
  for (const [path, open] of [
    ['/', 'open-generic'],
    ['/metrics', 'remote="open-generic"'],
    ['/v2/_catalog', 'open-docker/team/both'],
    ['/api/v1/local/open-generic/', '"b"'],
    ['/karapace/layers', 'plain'],
    ['/api/v1/admin/overview', 'open-generic'],
    ['/api/v1/admin/repositories/open-generic/contents', '"b"'],
    ['/api/v1/admin/repositories/open-docker/contents', 'team/both'],
    ['/api/v1/admin/repositories/far-docker/contents', 'team/app'],
  ]) {
    const hidden = /closed-|secret/;
    t.match((await owner.get(path)).text, hidden);
    for (const caller of [outsider, anonymous]) {
      const { text } = await caller.get(path);
      t.strictSame([text.includes(open), hidden.exec(text)?.[0]], [true, undefined], path);
    }
  }
  const pages = await outsider.image('any').pages('/v2/_catalog?n=1', 'repositories');
  t.strictSame(pages, [['open-docker/team/both'], ['open-docker/team/public']], 'page by page too');
  t.notMatch((await outsider.get('/api/v1/virtual/nested/')).text, /held|secret/);
});

await t.test('what a user is shown is marked private', async (t) => {
  const { layers } = await owner.image('closed-docker/marked').push(imageOf());
  for (const path of [
    `/v2/marked/blobs/${layers[0].digest}`,
    '/api/v1/remote/far-generic/secret-too',
    '/npm/both',
    '/v2/_catalog',
    '/metrics',
  ])
    t.match((await owner.get(path)).headers['cache-control'], /^private\b/, path);
  t.match(
    (await anonymous.get('/api/v1/remote/far-generic/held')).headers['cache-control'],
    /^max-age/,
    'the rest is not',
  );
  t.equal(
    (await anonymous.get('/npm/secret')).headers['cache-control'],
    'no-store',
    'and a refusal is not kept',
  );
});

await t.test('what the upstream said of a layer outlasts its outage', async (t) => {
  const path = `/v2/far-docker${hub.putBlob('team/app').path}`;
  await outsider.get(path);
  await hub.stop();
  await larder.restart();
  t.equal(await outsider.status('GET', path), 200);
});
