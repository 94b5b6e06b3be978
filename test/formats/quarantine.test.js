import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { parse } from 'yaml';

import { parseTime } from '#dist/common/quarantine.js';
import { assertDelivered, get, head } from '#support/client.js';
import { offerChart, offerIndex } from '#support/helm-repository.js';
import { startLarder } from '#support/larder.js';
import { ABBREVIATED, makePackage, offer } from '#support/npm/packages.js';
import { forAll } from '#support/properties.js';
import { makeWheel, offerWheels, SIMPLE_JSON } from '#support/pypi.js';
import { until } from '#support/scratch.js';
import { LONG_AGO, remoteCases, startUpstream } from '#support/scripted-upstream.js';

const DAY = 86_400_000;
const WEEK = { quarantine_new: true, quarantine_days: 7 };
const yesterday = new Date(Math.floor(Date.now() / 1000) * 1000 - DAY);
const [OLD, NEW] = ['2020-01-01T00:00:00.000Z', yesterday.toISOString()];
const OPENS_AT = new Date(yesterday.getTime() + 7 * DAY).toISOString();

function assertWithheld(t, { status, json }) {
  const error = { code: 'QUARANTINED', details: { opens_at: OPENS_AT } };
  t.hasStrict({ status, json }, { status: 403, json: { error } });
}

async function offerLeft(upstream) {
  const packs = [await makePackage('left', '1.0.0'), await makePackage('left', '1.1.0')];
  upstream.put('/left', JSON.stringify({ ...offer(upstream, packs), time: { '1.0.0': OLD, '1.1.0': NEW } }));
  return packs;
}

t.test('a time', (t) =>
  forAll(t, 'is read as npm, PyPI and Helm write it', [fc.integer({ min: 0, max: 4e12 })], (time) => {
    const bare = new Date(time).toISOString().slice(0, -1);
    for (const end of ['Z', '', '456Z', '456789+00:00']) assert.equal(parseTime(bare + end), time);
    assert.equal(parseTime(`${bare}-02:00`), time + 7_200_000);
    assert.equal(parseTime(String(time)), undefined);
  }),
);

t.test('a remote', async (t) => {
  const cases = remoteCases(t, WEEK);

  cases.test('npm', { package: 'npm' }, async (t, { url, upstream }) => {
    const [older, newer] = await offerLeft(upstream);
    const refused = await get(url + newer.path);
    t.equal(refused.status, 403);
    t.match(refused.text, OPENS_AT);
    for (const accept of ['application/json', ABBREVIATED]) {
      const { versions, 'dist-tags': tags } = (await get(`${url}/left`, { accept })).json;
      t.strictSame([Object.keys(versions), tags], [['1.0.0'], { latest: '1.0.0' }]);
    }
    t.equal((await get(`${url}/left/latest`)).json.version, '1.0.0');
    assertDelivered(t, await get(`${url}/left`, { accept: 'application/octet-stream' }), older.tarball);
  });

  cases.test(
    'an exempt package',
    { package: 'npm', quarantine_exempt_patterns: ['^left$'] },
    async (t, { url, upstream }) => {
      const [, newer] = await offerLeft(upstream);
      t.equal((await get(`${url}/left`)).json['dist-tags'].latest, '1.1.0');
      assertDelivered(t, await get(url + newer.path), newer.tarball);
    },
  );

  cases.test('PyPI', { package: 'pypi' }, async (t, { url, upstream }) => {
    const [older, newer] = [
      makeWheel('a', '1.0', { uploaded: OLD }),
      makeWheel('a', '2.0', { uploaded: NEW }),
    ];
    offerWheels(upstream, 'a', [older, newer]);
    upstream.put(`/packages/${older.filename}`, older.bytes, { lastModified: yesterday.toUTCString() });
    const { files, versions } = (await get(`${url}/simple/a/`, { accept: SIMPLE_JSON })).json;
    t.strictSame([files.map(({ filename }) => filename), versions], [[older.filename], ['1.0']]);
    t.notMatch((await get(`${url}/simple/a/`)).text, newer.filename);
    for (const suffix of ['', '.metadata'])
      assertWithheld(t, await get(`${url}/files/a/${newer.filename}${suffix}`));
    assertDelivered(
      t,
      await get(`${url}/files/a/${older.filename}`),
      older.bytes,
      'the index beats Last-Modified',
    );
  });

  cases.test('Helm', { package: 'helm' }, async (t, { url, upstream }) => {
    const older = await offerChart(upstream, 'a', '1.0.0', { created: OLD });
    offerIndex(upstream, [await offerChart(upstream, 'a', '2.0.0', { created: NEW }), older]);
    t.strictSame(
      parse((await get(`${url}/index.yaml`)).text).entries.a.map(({ version }) => version),
      ['1.0.0'],
    );
    assertWithheld(t, await get(`${url}/charts/a/2.0.0/a-2.0.0.tgz`));
  });

  cases.test(
    'plain files go by Last-Modified, never by when they were first seen',
    async (t, { url, upstream }) => {
      upstream.put('/new', 'new', { lastModified: yesterday.toUTCString() });
      upstream.put('/old', 'old', { lastModified: LONG_AGO });
      upstream.put('/undated', 'undated');
      t.equal((await head(`${url}/new`)).status, 403);
      assertWithheld(t, await get(`${url}/new`));
      assertWithheld(t, await get(`${url}/new`, { range: 'bytes=0-1' }));
      for (const name of ['old', 'undated', 'undated']) assertDelivered(t, await get(`${url}/${name}`), name);
    },
  );

  cases.test(
    'a version opens with no change upstream',
    { package: 'pypi', quarantine_days: 0.00003 },
    async (t, { url, upstream }) => {
      const published = new Date();
      const wheel = makeWheel('a', '1.0', { uploaded: published.toISOString() });
      offerWheels(upstream, 'a', [wheel]);
      await until(async () => (await get(`${url}/simple/a/`)).text.includes(wheel.filename), {
        interval: 200,
      });
      t.ok(Date.now() - published >= 0.00003 * DAY, 'not early');
      assertDelivered(t, await get(`${url}/files/a/${wheel.filename}`), wheel.bytes);
    },
  );
  await cases.run();
});

t.test('a refusal does not fall through to the next member', async (t) => {
  const upstream = await startUpstream(t);
  upstream.put('/new', 'new', { lastModified: yesterday.toUTCString() });
  const larder = await startLarder(t, {
    remotes: {
      careful: { base_url: upstream.url, ...WEEK },
      careless: { base_url: upstream.url },
      all: { type: 'virtual', members: ['careful', 'careless'] },
    },
  });
  assertWithheld(t, await get(`${larder.url}/api/v1/virtual/all/new`));
});
