import t from 'tap';
import { get } from '#support/client.js';
import { digestOf, OCI_INDEX, startRegistry } from '#support/scripted-registry.js';
import { remoteCases, respond } from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t, { start: startRegistry, package: 'docker' });
const TAGS = '/team/app/tags/list';
const REFERRERS = `/team/app/referrers/${digestOf('a subject')}`;

const tagList = (...tags) => ({ name: 'team/app', tags });
const referrerList = (...artifactTypes) => ({
  schemaVersion: 2,
  mediaType: OCI_INDEX,
  manifests: artifactTypes.map((artifactType) => ({ artifactType, digest: digestOf(artifactType), size: 1 })),
});

function nextPage(response, requestUrl) {
  const target = /^<([^>]+)>;\s*rel="?next"?$/.exec(response.headers.link ?? '')?.[1];
  return target && new URL(target, requestUrl).href;
}

test('a tag list is cached for index_ttl', async (t, { url, upstream }) => {
  upstream.putJson(`/v2${TAGS}`, tagList('1.0'));
  await get(url + TAGS);
  upstream.putJson(`/v2${TAGS}`, tagList('1.0', '2.0'));
  const response = await get(url + TAGS);

  t.same(response.json.tags, ['1.0']);
  t.match(response.headers['content-type'], /^application\/json/);
  t.same(upstream.takeLog(), [`GET /v2${TAGS} 200`]);
});

test('both lists are indexes', { cache: { index_ttl: 0 } }, async (t, { url, upstream }) => {
  for (const entries of [['a'], ['a', 'b']]) {
    upstream.putJson(`/v2${TAGS}`, tagList(...entries));
    upstream.putJson(`/v2${REFERRERS}`, referrerList(...entries), { 'content-type': OCI_INDEX });
    t.same((await get(url + TAGS)).json.tags, entries);
    t.same((await get(url + REFERRERS)).json, referrerList(...entries));
  }
  await upstream.stop();

  t.same((await get(url + TAGS)).json.tags, ['a', 'b'], 'served stale in an outage');
  t.same((await get(url + REFERRERS)).json, referrerList('a', 'b'));
});

for (const form of ['relative', 'absolute']) {
  test(`${form} links of a paged tag list lead back to Larder`, async (t, { url, upstream }) => {
    const origin = form === 'absolute' ? upstream.url : '';
    const link = `<${origin}/v2${TAGS}?last=b&n=2>; rel="next"`;
    upstream.putJson(`/v2${TAGS}?n=2`, tagList('a', 'b'), { link });
    for (const query of ['last=b&n=2', 'n=2&last=b']) upstream.putJson(`/v2${TAGS}?${query}`, tagList('c'));

    for (const state of ['cold', 'cached']) {
      const first = await get(`${url}${TAGS}?n=2`);
      const next = nextPage(first, url + TAGS);
      t.same(first.json.tags, ['a', 'b'], state);
      t.equal(next.split('?')[0], url + TAGS);
      const second = await get(next);
      t.same(second.json.tags, ['c']);
      t.equal(second.headers.link, undefined);
    }
    t.equal(upstream.requests.length, 2);
  });
}

test('a link keeps the ns that chose the remote', { registries: ['paged.test'] }, async (t, context) => {
  const { upstream, larder } = context;
  upstream.putJson(`/v2${TAGS}`, tagList('a'), { link: `</v2${TAGS}?last=a>; rel="next"` });
  upstream.putJson(`/v2${TAGS}?last=a`, tagList('b'));
  const firstUrl = `${larder.url}/v2${TAGS}?ns=paged.test`;
  const next = nextPage(await get(firstUrl), firstUrl);

  t.equal(new URL(next).origin, larder.url);
  t.same((await get(next)).json.tags, ['b']);
});

test("referrers are paged with the upstream's own cursor", async (t, { url, upstream }) => {
  const link = `</v2${REFERRERS}?nextToken=a%2Bb%3D>; rel="next"`;
  upstream.putJson(`/v2${REFERRERS}`, referrerList('sbom'), { 'content-type': OCI_INDEX, link });
  upstream.putJson(`/v2${REFERRERS}?nextToken=a%2Bb%3D`, referrerList('sig'), { 'content-type': OCI_INDEX });
  const first = await get(url + REFERRERS);
  const next = nextPage(first, url + REFERRERS);

  t.equal(first.headers['content-type'], OCI_INDEX);
  t.equal(next.split('?')[0], url + REFERRERS);
  t.same((await get(next)).json, referrerList('sig'));
});

test('filtered referrers are a list of their own, and say so', async (t, { url, upstream }) => {
  upstream.putJson(`/v2${REFERRERS}`, referrerList('sbom', 'sig'), { 'content-type': OCI_INDEX });
  upstream.putJson(`/v2${REFERRERS}?artifactType=sig`, referrerList('sig'), {
    'content-type': OCI_INDEX,
    'oci-filters-applied': 'artifactType',
  });

  for (const state of ['cold', 'cached']) {
    const filtered = await get(`${url}${REFERRERS}?artifactType=sig`);
    t.same(filtered.json, referrerList('sig'), state);
    t.equal(filtered.headers['oci-filters-applied'], 'artifactType');
    t.same((await get(url + REFERRERS)).json, referrerList('sbom', 'sig'));
  }
});

test('without a referrers API, the client can fall back to the tag scheme', async (t, { url, upstream }) => {
  const tag = digestOf('a subject').replace(':', '-');
  upstream.putManifest('team/app', referrerList('sig'), { tag });

  t.equal((await get(url + REFERRERS)).status, 404);
  t.same((await get(`${url}/team/app/manifests/${tag}`)).json, referrerList('sig'));
});

test('the tags of an unknown image are 404', async (t, { url }) => {
  const response = await get(url + TAGS);

  t.same([response.status, response.json.errors[0].code], [404, 'NAME_UNKNOWN']);
});

test('a failing upstream does not look like an empty list', async (t, { url, upstream }) => {
  upstream.on(/./, respond(500));

  for (const path of [TAGS, REFERRERS]) {
    const response = await get(url + path);
    t.equal(response.status, 502, path);
    t.same(Object.keys(response.json), ['errors']);
  }
});

await run();
