import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';

import { normalise } from '#dist/formats/pypi/names.js';
import { parsePage } from '#dist/formats/pypi/parse-page.js';
import { transform } from '#dist/formats/pypi/views.js';
import { assertDelivered, assertFailedVisibly, get } from '#support/client.js';
import { forAll } from '#support/properties.js';
import { makeWheel, offerWheels, SIMPLE_JSON } from '#support/pypi.js';
import { redirect, remoteCases, startUpstream } from '#support/scripted-upstream.js';

const AS_JSON = { accept: `${SIMPLE_JSON}, text/html; q=0.01` };
const wheel = makeWheel('my_pkg', '1.0', { uploaded: '2020-01-01T00:00:00.123456Z' });
const FILE = `/files/my-pkg/${wheel.filename}`;

t.test('the parsers', async (t) => {
  await forAll(
    t,
    'every spelling of a name is one',
    [fc.array(fc.stringMatching(/^[a-z0-9]{1,5}$/), { minLength: 1 }), fc.stringMatching(/^[-_.]{1,3}$/)],
    (words, separator) => assert.equal(normalise(words.join(separator).toUpperCase()), words.join('-')),
  );
  const file = fc.record({
    filename: fc.stringMatching(/^[a-z][\w+!#%&<" ]{0,8}\.whl$/),
    hashes: fc.record({ sha256: fc.stringMatching(/^[0-9a-f]{64}$/) }),
    'requires-python': fc.string(),
    yanked: fc.oneof(fc.constant(true), fc.string({ minLength: 1 })),
  });
  await forAll(t, 'files survive the way from JSON to HTML and back', [fc.array(file)], (files) => {
    const page = Buffer.from(JSON.stringify({ files: files.map((each) => ({ ...each, url: 'x' })) }));
    const parsed = [
      ...parsePage(Buffer.concat(transform([page], { kind: 'html', project: 'a', root: '' }, []))).files(),
    ];
    assert.equal(parsed.length, files.length);
    files.forEach((each, at) => assert.deepEqual({ ...parsed[at], ...structuredClone(each) }, parsed[at]));
  });
  await forAll(
    t,
    'an odd entry never fails a page',
    [
      fc.jsonValue(),
      fc.constantFrom('hashes', 'core-metadata', 'yanked', 'upload-time', 'url', 'filename'),
      fc.constantFrom('html', 'json', 'table'),
    ],
    (odd, field, kind) => {
      const good = { filename: 'good.whl', url: 'good.whl' };
      const files = [odd, { filename: 'a.whl', url: 'a.whl', [field]: odd }, good];
      assert.match(
        transform([Buffer.from(JSON.stringify({ files }))], { kind, project: 'a', root: '' }, []).join(''),
        /good\.whl/,
      );
    },
  );
});

t.test('a remote', async (t) => {
  const cases = remoteCases(t, { package: 'pypi' });

  for (const isHtml of [false, true]) {
    cases.test(
      `serves both forms of ${isHtml ? 'an HTML' : 'a JSON'} page, and files on another host`,
      async (t, { url, upstream }) => {
        const host = await startUpstream(t);
        const [listed] = offerWheels(upstream, 'my-pkg', [wheel], { host, isHtml });
        const { size, 'upload-time': time, ...common } = listed;
        const page = await get(`${url}/simple/My_Pkg/`, AS_JSON);
        t.equal(page.headers['content-type'], SIMPLE_JSON);
        t.hasStrict(page.json.files, [
          { ...common, url: `../..${FILE}`, ...(!isHtml && { size, 'upload-time': time }) },
        ]);
        const { text } = await get(`${url}/simple/my.pkg`);
        t.match(text, `href="..${FILE}#sha256=${listed.hashes.sha256}" data-requires-python="&gt;=3"`);
        t.match(text, `data-core-metadata="sha256=${listed['core-metadata'].sha256}"`);
        t.strictSame(upstream.takeLog(), ['GET /simple/my-pkg/ 200']);
        assertDelivered(t, await get(url + FILE), wheel.bytes);
        assertDelivered(t, await get(`${url}${FILE}.metadata`), wheel.metadata);
        await Promise.all([upstream.stop(), host.stop()]);
        assertDelivered(t, await get(url + FILE), wheel.bytes, 'from the cache');
      },
    );
  }

  cases.test(
    'lets no client name a host or an unlisted file',
    { username: 'me', password: 'secret' },
    async (t, { url, upstream }) => {
      const host = await startUpstream(t);
      offerWheels(upstream, 'my-pkg', [wheel], { host });
      for (const name of [encodeURIComponent(`${host.url}/other.whl`), 'other.whl', 'constructor'])
        t.ok([400, 404].includes((await get(`${url}/files/my-pkg/${name}`)).status), name);
      await get(url + FILE);
      t.strictSame(
        host.take().map(({ url, headers }) => [url, headers.authorization]),
        [[`/packages/${wheel.filename}`, undefined]],
      );
    },
  );

  cases.test('checks a file against its hash', async (t, { url, upstream }) => {
    offerWheels(upstream, 'my-pkg', [wheel]);
    upstream.put(`/packages/${wheel.filename}`, 'other bytes');
    assertFailedVisibly(t, await get(url + FILE));
  });

  cases.test('resolves links against where a redirect led', async (t, { url, upstream }) => {
    const mirror = await startUpstream(t);
    offerWheels(mirror, 'my-pkg', [wheel], { isHtml: true });
    upstream.on('/simple/my-pkg/', redirect(`${mirror.url}/simple/my-pkg/`));
    assertDelivered(t, await get(url + FILE), wheel.bytes);
  });

  cases.test('lists all projects', async (t, { url, upstream }) => {
    upstream.put('/simple/', '<a href="/simple/my-pkg/">My_Pkg</a>');
    t.match((await get(`${url}/simple/`)).text, '<a href="../simple/my-pkg/">My_Pkg</a>');
    t.strictSame((await get(`${url}/simple/`, AS_JSON)).json.projects, [{ name: 'My_Pkg' }]);
  });

  for (const broken of [
    '{"files": [',
    '<html><h1>Down for maintenance</h1><a href="/status">Status</a></html>',
  ]) {
    cases.test(
      `keeps a good page in place of ${broken}`,
      { cache: { index_ttl: 0 } },
      async (t, { url, upstream }) => {
        offerWheels(upstream, 'my-pkg', [wheel]);
        const good = await get(`${url}/simple/my-pkg/`);
        upstream.put('/simple/my-pkg/', broken);
        assertDelivered(t, await get(`${url}/simple/my-pkg/`), good.body);
      },
    );
  }

  cases.test('takes a project that has no files left', async (t, { url, upstream }) => {
    upstream.put('/simple/gone/', '<html><h1>Links for gone</h1></html>');
    t.strictSame((await get(`${url}/simple/gone/`, AS_JSON)).json.files, []);
  });
  await cases.run();
});
