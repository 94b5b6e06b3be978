import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import t from 'tap';

import { assertDelivered, get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, offer, publish, publishDocument, putJson } from '#support/npm/packages.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { packTar } from '#support/tar.js';

const MiB = 1024 * 1024;
const upstream = await startUpstream(t);
const larder = await startLarder(t, {
  server: { max_artifact_size: '2MiB' },
  remotes: {
    // The remote comes first, to show that hiding does not depend on the order.
    all: { type: 'virtual', package: 'npm', members: ['public', 'ours'] },
    ours: { type: 'local', package: 'npm' },
    public: { package: 'npm', base_url: upstream.url },
  },
});
const registry = `${larder.url}/npm`;
const packumentOf = async (name) => (await get(`${registry}/${name}`)).json;
const putRaw = (path, body) => request(`${registry}/${path}`, { method: 'PUT', body });
const remove = (path) => request(`${registry}/${path}`, { method: 'DELETE' });

function assertRefused(t, response, status, reason) {
  t.currentAssert = assertRefused;
  t.match({ status: response.status, error: response.json.error }, { status, error: reason }, `${reason}`);
}

async function publishAll(name, ...versions) {
  const packs = [];
  for (const version of versions) {
    packs.push(await makePackage(name, version, { description: `Is ${version}`, readme: `Read ${version}` }));
    await publish(registry, packs.at(-1));
  }
  return packs;
}

t.test('a published version is served, and never changes', async (t) => {
  const pack = await makePackage('@acme/kit', '1.0.0', { description: 'A kit' });
  t.hasStrict(await publish(registry, pack), { status: 201, headers: { location: registry + pack.path } });
  const dist = { ...pack.dist, tarball: registry + pack.path };
  t.hasStrict(await packumentOf('@acme%2Fkit'), {
    description: 'A kit',
    'dist-tags': { latest: '1.0.0' },
    versions: { '1.0.0': { dist } },
  });
  for (const again of [pack, await makePackage('@acme/kit', '1.0.0')])
    assertRefused(t, await publish(registry, again), 409, /already published/);
  assertDelivered(t, await get(dist.tarball), pack.tarball);
  assertDelivered(t, await get(`${registry}/@acme/kit/-/@acme/kit-1.0.0.tgz`), pack.tarball);
});

t.test('documents follow each publish, across a restart too', async (t) => {
  await publishAll('growing', '1.0.0');
  const { headers } = await get(`${registry}/growing`);
  t.equal((await get(`${registry}/growing`, { 'if-none-match': headers.etag })).status, 304);
  t.equal((await get(`${registry}/growing/1.1.0`)).status, 404);
  await publishAll('growing', '1.1.0');
  t.equal((await get(`${registry}/growing/1.1.0`)).status, 200);
  await larder.restart();
  const conditions = { 'if-modified-since': headers['last-modified'] };
  t.same((await get(`${registry}/growing`, conditions)).json['dist-tags'], { latest: '1.1.0' });
});

t.test('a bare tarball is published from its package.json', async (t) => {
  for (const [version, query = ''] of [['1.1.0'], ['1.0.0'], ['2.0.0-rc.1'], ['3.0.0', '?tag=next']]) {
    const pack = await makePackage('raw', version);
    t.equal((await putRaw(`raw${query}`, pack.tarball)).status, 201);
    t.hasStrict((await get(`${registry}/raw/${version}`)).json.dist, pack.dist);
  }
  t.same((await packumentOf('raw'))['dist-tags'], { latest: '1.1.0', next: '3.0.0' });
});

t.test('a tarball may be padded with zeros, as some tars leave it', async (t) => {
  const { tarball } = await makePackage('padded', '1.0.0');
  t.equal((await putRaw('padded', Buffer.concat([tarball, Buffer.alloc(500_000)]))).status, 201);
});

t.test('of two package.json files, the one that is left after unpacking counts', async (t) => {
  const entries = ['1.0.0', '2.0.0'].map((version) => ({
    name: 'package/package.json',
    content: JSON.stringify({ name: 'twice', version }),
  }));
  t.equal((await putRaw('twice', gzipSync(await packTar(entries)))).json.id, 'twice@2.0.0');
});

t.test('a bad publish is refused with its reason, and leaves nothing', async (t) => {
  const pack = await makePackage('bad', '1.0.0');
  const other = await makePackage('other', '1.0.0');
  const documentWith = (changes, tag) => JSON.stringify(publishDocument({ ...pack, ...changes }, tag));
  const archiveOf = async (...entries) => gzipSync(await packTar(entries));
  const manifest = { name: 'package/package.json', content: JSON.stringify(pack.manifest) };
  const filler = (content) => ({ name: 'package/filler', content });
  const deep = `{"name":"bad","version":"1.0.0","a":${'['.repeat(50_000)}${']'.repeat(50_000)}}`;
  // Members of a gzip file follow one another, so a bomb costs little to make.
  const zeros = Array(70).fill(gzipSync(Buffer.alloc(MiB)));

  for (const [body, status, reason] of [
    [documentWith({ dist: { integrity: other.dist.integrity } }), 400, /match the sha512/],
    [documentWith({ dist: { shasum: other.dist.shasum } }), 400, /match the sha1/],
    [documentWith({ dist: { integrity: 'md5-AAAA' } }), 400, /holds no sha512/],
    [documentWith({}).replace(/"length":\d+/, '"length":1'), 400, /length/],
    [documentWith({}, '1.x'), 400, /version range/],
    [documentWith({ version: '2.0.0' }), 400, /exactly one version/],
    [documentWith({ tarball: randomBytes(3 * MiB) }), 413, /larger|limit/],
    [documentWith({}).slice(0, -1), 400, /neither a JSON object nor/],
    ['', 400, /neither a JSON object nor/],
    [other.tarball, 400, /name is not bad/],
    [(await makePackage('bad', 'one')).tarball, 400, /semantic version/],
    [gzipSync('no archive'), 400, /not a whole/],
    [(await archiveOf(manifest, filler(randomBytes(MiB)))).subarray(0, -2000), 400, /not a whole/],
    [await archiveOf(filler('x')), 400, /no valid package\/package\.json/],
    [await archiveOf({ ...manifest, content: '{' }), 400, /no valid package\/package\.json/],
    [await archiveOf({ ...manifest, content: deep }), 400, /nested/],
    [await archiveOf({ ...manifest, content: Buffer.alloc(2 * MiB) }), 413, /package\.json/],
    [
      Buffer.concat([gzipSync((await packTar([filler(Buffer.alloc(80 * MiB))])).subarray(0, 512)), ...zeros]),
      413,
      /inflates/,
    ],
    [Buffer.concat(zeros), 413, /inflates/],
    [Buffer.concat([pack.tarball, ...zeros]), 413, /inflates/],
  ]) {
    assertRefused(t, await putRaw('bad', body), status, reason);
  }
  assertRefused(t, await putRaw('_bad', pack.tarball), 400, /not a valid npm package name/);
  assertRefused(t, await get(`${registry}/bad`), 404, /has no package bad/);
});

t.test('dist-tags', async (t) => {
  await publishAll('@acme/tagged', '1.0.0', '2.0.0');
  const tags = '-/package/@acme%2ftagged/dist-tags';
  for (const tag of ['old', 'latest']) await putJson(`${registry}/${tags}/${tag}`, '1.0.0');
  t.same((await get(`${registry}/${tags}`)).json, { latest: '1.0.0', old: '1.0.0' });
  t.equal((await packumentOf('@acme/tagged')).description, 'Is 1.0.0', 'the description follows latest');
  t.equal((await get(`${registry}/@acme/tagged/old`)).json.version, '1.0.0');
  assertRefused(t, await putJson(`${registry}/${tags}/new`, '3.0.0'), 404, /no version 3\.0\.0/);
  assertRefused(t, await putJson(`${registry}/${tags}/v2`, '2.0.0'), 400, /version range/);
  assertRefused(t, await remove(`${tags}/latest`), 400, /not removed/);
  t.equal((await remove(`${tags}/old`)).status, 200);
  assertRefused(t, await remove(`${tags}/old`), 404, /no tag old/);
  t.equal((await get(`${registry}/@acme/tagged/constructor`)).status, 404);
});

t.test('a deprecation changes nothing else, and can be lifted', async (t) => {
  const [pack] = await publishAll('aging', '1.0.0');
  const sent = await packumentOf('aging');
  Object.assign(sent.versions['1.0.0'], { deprecated: 'Old', dist: {}, scripts: { install: 'added' } });
  t.equal((await putJson(`${registry}/aging`, sent)).status, 200);
  const current = await packumentOf('aging');
  const { deprecated, dist, scripts } = current.versions['1.0.0'];
  t.strictSame([deprecated, dist.integrity, scripts], ['Old', pack.dist.integrity, undefined]);
  assertRefused(t, await putJson(`${registry}/aging`, sent), 409, /changed meanwhile/);
  current.versions['1.0.0'].deprecated = '';
  await putJson(`${registry}/aging`, current);
  t.equal((await packumentOf('aging/1.0.0')).deprecated, undefined);
});

t.test('unpublishing', async (t) => {
  const [first, second] = await publishAll('leaving', '1.0.0', '2.0.0');
  const seen = await packumentOf('leaving');
  delete seen.versions['2.0.0'];
  assertRefused(t, await putJson(`${registry}/leaving/-rev/0-old`, seen), 409, /changed meanwhile/);
  t.equal((await putJson(`${registry}/leaving/-rev/${seen._rev}`, seen)).status, 200);
  const left = await packumentOf('leaving');
  t.same(left['dist-tags'], { latest: '1.0.0' });
  t.strictSame(
    [left.description, left.readme],
    ['Is 1.0.0', undefined],
    'takes what the version said with it',
  );
  t.equal((await get(registry + second.path)).status, 404);
  assertRefused(t, await publish(registry, second), 409, /published before/);

  t.equal((await remove(`leaving/-rev/${left._rev}`)).status, 200);
  t.equal((await get(`${registry}/leaving`)).status, 404);
  assertRefused(t, await publish(registry, first), 409, /published before/);
  await publishAll('leaving', '3.0.0');
  t.same(Object.keys((await packumentOf('leaving')).versions), ['3.0.0']);
});

t.test('a hosted name hides the public package, even its cached parts', async (t) => {
  const theirs = await makePackage('contested', '9.0.0');
  offer(upstream, [theirs]);
  for (const path of ['/contested', theirs.path]) t.equal((await get(registry + path)).status, 200);
  await publishAll('contested', '1.0.0');
  upstream.take();
  t.same(Object.keys((await packumentOf('contested')).versions), ['1.0.0']);
  for (const path of [theirs.path, '/contested/9.0.0', '/contested/-/contested-8.0.0.tgz'])
    t.equal((await get(registry + path)).status, 404, path);
  t.same(upstream.takeLog(), []);
});

t.test('what a repository cannot do, it says', async (t) => {
  const pack = await makePackage('nowhere', '1.0.0');
  t.equal((await publish(`${larder.url}/api/v1/remote/public`, pack)).status, 405);
  assertRefused(t, await get(`${larder.url}/api/v1/local/ours/-/v1/search?text=a`), 404, /no upstream/);
  assertRefused(t, await get(`${registry}/-/all`), 404, /does not serve/);
  t.equal((await putRaw('nowhere/1.0.0', '')).headers.allow, 'GET, HEAD');
});

t.test('the short mount is not guessed among several repositories', async (t) => {
  const local = { type: 'local', package: 'npm' };
  const undecided = await startLarder(t, { remotes: { one: local, two: local } });
  t.equal((await get(`${undecided.url}/npm/-/ping`)).status, 404);
});
