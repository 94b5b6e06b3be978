// Documents that would take too much time or memory are refused, with a message that names the limit.
import t from 'tap';

import { assertDelivered, get, request } from '#support/client.js';
import { apkOfEmptyLines } from '#support/documents/alpine.js';
import { fill, KiB, manyKeys, MiB, repeat } from '#support/documents/fill.js';
import { aliasedIndex, FIRST_CHART, helmIndex, versionsOfEscapes } from '#support/documents/helm.js';
import { nestedVersions, versionsMetadata } from '#support/documents/maven.js';
import { emptyObjects, packument, packumentOfEmptyVersions, publishWith } from '#support/documents/npm.js';
import { MANIFEST_TYPE } from '#support/documents/oci.js';
import { filesOfQuotes, htmlPage, longBase } from '#support/documents/pypi.js';
import { rpmOfFiles, rpmWith } from '#support/documents/rpm.js';
import { startLarder } from '#support/larder.js';
import { sized } from '#support/requires.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { untilFillsEnd } from '../reliability/support.js';

/** Of `{}`, this is just over the most values that are parsed in one piece. */
const TOO_MANY_VALUES = 1.5 * MiB;
/** Some limits take seconds to reach. */
const IS_FULL_SIZE = sized(false, true);
const MIRRORED = {
  helm: { path: 'index.yaml', good: helmIndex(8 * KiB) },
  maven: { path: 'g/a/maven-metadata.xml', good: versionsMetadata(KiB) },
  npm: { path: 'big', good: packument(8 * KiB) },
  pypi: { path: 'simple/big/', good: htmlPage(8 * KiB) },
};

const upstream = await startUpstream(t);
const remotes = {};
for (const format of ['rpm', 'alpine', 'npm', 'docker', 'karapace'])
  remotes[`own-${format}`] = { type: 'local', package: format };
for (const format of Object.keys(MIRRORED)) {
  remotes[format] = { package: format, base_url: upstream.url, cache: { index_ttl: 0 } };
  remotes[`cold-${format}`] = { package: format, base_url: upstream.url };
}
// At full size on a busy machine, this takes minutes.
t.setTimeout(600_000);

const larder = await startLarder(t, { remotes });
const urlOf = (path) => `${larder.url}${path.startsWith('own-docker') ? '/v2' : '/api/v1/remote'}/${path}`;
const put = (path, body, headers) => request(urlOf(path), { method: 'PUT', body, headers });

function assertRefused(t, response, status, message, name) {
  t.currentAssert = assertRefused;
  t.match({ status: response.status, text: response.text.slice(0, 500) }, { status, text: message }, name);
}

t.test('an RPM is refused', async (t) => {
  const refuses = async (name, body, status, message) =>
    assertRefused(t, await put('own-rpm/big.rpm', body), status, message, name);
  const expands = /expands to more than the limit of \d+ bytes/;
  const long = 'a'.repeat(MiB + 1);

  await refuses(
    'with 12,000 files in a folder of quotes',
    rpmOfFiles(12_000, '"'.repeat(10_000), () => ''),
    413,
    expands,
  );
  await refuses(
    'with paths that are only too long once escaped',
    rpmOfFiles(100, `/etc/${'"'.repeat(10_000)}`),
    413,
    expands,
  );
  const [count, folder] = sized([20_000, 1000], [1_000_000, 64]);
  await refuses(
    `with ${count} files of long paths`,
    rpmOfFiles(count, '/'.padEnd(folder, 'f')),
    413,
    expands,
  );
  const fileNames = Array(1_000_001).fill('');
  await refuses('with more than a million files', rpmWith({ fileNames }), 400, /more than 1000000 values/);
  await refuses(
    'with too many dependencies',
    rpmWith({ requires: fileNames.slice(0, 200_001) }),
    400,
    /200000/,
  );
  const requires = Array(9).fill(long.slice(1));
  await refuses('with too long a list of them', rpmWith({ requires }), 413, /limit of 8388608 bytes/);
  await refuses('with a vast description', rpmWith({ description: [long] }), 413, /limit of 1048576 bytes/);
  t.equal((await get(urlOf('own-rpm/big.rpm'))).status, 404, 'and nothing of it is kept');
});

t.test('an RPM of very many files with short paths is listed', async (t) => {
  t.equal((await put('own-rpm/many/big.rpm', rpmOfFiles(sized(5000, 1_000_000), '/opt/'))).status, 200);
  t.match((await get(urlOf('own-rpm/many/repodata/repomd.xml'))).text, /filelists\.xml\.gz/);
});

t.test('an npm publish is refused', async (t) => {
  const refuses = async (name, body, status, message) =>
    assertRefused(t, await put('own-npm/big', await body), status, message, name);
  const size = sized(TOO_MANY_VALUES + KiB, 30 * MiB);

  await refuses('of nothing but {}', publishWith(size, emptyObjects), 413, /more than 1000000 values/);
  await refuses('that is nested deep', repeat(KiB, '{"a":', '['), 400, /nested more than 64 deep/);
  const hashes = (await publishWith(KiB, () => Buffer.from('0')))
    .toString()
    .replace('sha512-', 'a-a '.repeat(2000));
  await refuses('with thousands of hashes', hashes, 400, /longer than 4096 characters/);
  t.equal((await get(urlOf('own-npm/big'))).status, 404, 'and nothing of it is kept');
});

if (IS_FULL_SIZE) {
  t.test('a publish is refused that would leave a packument too large to read again', async (t) => {
    // The keywords of the latest version are repeated at the top, beside the tags.
    const keywords = () => Buffer.from(JSON.stringify(Array(999_950).fill(0)));
    const tags = (version) => Array.from({ length: 99 }, (_, n) => `"tag-${n}":"${version}"`).join();
    const first = await publishWith(0, keywords, { field: 'keywords' });
    const second = await publishWith(0, () => Buffer.from('0'), { version: '0.1.0' });
    t.equal((await put('own-npm/big', first)).status, 201);
    const response = await put('own-npm/big', second.toString().replace('"latest":"0.1.0"', tags('0.1.0')));
    assertRefused(t, response, 413, /more than 1000000 values/);
    t.strictSame((await get(urlOf('own-npm/-/package/big/dist-tags'))).json, { latest: '1.0.0' });
  });
}

t.test('other uploads are refused', async (t) => {
  const values = `{"a":${emptyObjects(TOO_MANY_VALUES)}}`;
  const manifest = await put('own-docker/big/manifests/latest', values, { 'content-type': MANIFEST_TYPE });
  assertRefused(t, manifest, 413, /more than 1000000 values/, 'an OCI manifest');
  assertRefused(t, await put('own-karapace/registry', values), 413, /more than 1000000 values/, 'a registry');
  const apk = await put('own-alpine/x86_64/big-1.0-r0.apk', await apkOfEmptyLines(sized(600 * KiB, 4 * MiB)));
  assertRefused(t, apk, 400, /more than 100000 fields/, 'an apk');
});

/** `samples` are `[name, document, message]`. */
function testRefusals(title, format, samples) {
  const { path, good } = MIRRORED[format];
  t.test(title, async (t) => {
    for (const [name, document, message] of samples) {
      upstream.put(`/${path}`, good);
      const before = await get(urlOf(`${format}/${path}`));
      await untilFillsEnd(larder);
      upstream.put(`/${path}`, document);
      assertRefused(t, await get(urlOf(`cold-${format}/${path}`)), 502, message, name);
      upstream.take();
      assertDelivered(t, await get(urlOf(`${format}/${path}`)), before.body, 'and the good copy stays');
      // On a busy machine the copy is served before the refusal is known, and the next request would join that fill.
      await untilFillsEnd(larder);
      t.strictSame(upstream.takeLog(), [`GET /${path} 200`], 'though the upstream was asked');
    }
  });
}

const doubling = Array.from({ length: 40 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]\n`).join('');
const chartOf = (list) => `apiVersion: v1\ntext: &text ${'a'.repeat(100 * KiB)}\nentries:\n  big: ${list}\n`;
const anchored = (n) => `  - &a${n} {text: ${'a'.repeat(100 * KiB)}}\n`;

testRefusals('a Helm index is refused', 'helm', [
  [
    'with anchors that are aliased 400 x 1,000 times',
    aliasedIndex(400, 1000),
    /expands to more than the limit of \d+/,
  ],
  [
    'with aliases that double 40 times',
    `apiVersion: v1\na0: &a0 x\n${doubling}`,
    /top of the index.*4194304 bytes/,
  ],
  ['with an alias inside its anchor', chartOf('&loop [*loop]'), /nested more than 100 deep/],
  [
    'with a version that aliases a long text',
    chartOf(`[[${'*text,'.repeat(50)}]]`),
    /One chart version.*4194304/,
  ],
  [
    'with a vast version',
    versionsOfEscapes(sized(4.5 * MiB, 32 * MiB), sized(4.25 * MiB, 31 * MiB)),
    /4194304 bytes/,
  ],
  ...sized(
    [],
    [
      [
        'with too much under anchors',
        fill(5 * MiB, { head: chartOf(''), item: anchored }),
        /anchors.*4194304/,
      ],
    ],
  ),
]);

const versionOf = (text) => `{"versions":{"1.0.0":{"a":${text}}}}`;

testRefusals('a packument is refused', 'npm', [
  ['with a version of nothing but {}', versionOf(emptyObjects(TOO_MANY_VALUES)), /more than 1000000 values/],
  ['that is nested deep', versionOf('['.repeat(20_000) + ']'.repeat(20_000)), /nested more than 1000 deep/],
  ...sized(
    [],
    [
      ['with too many versions', packumentOfEmptyVersions(8 * MiB, 500_001), /more than 500000 values/],
      ['with a vast version', versionOf(manyKeys(40 * MiB, { count: 100 })), /One version.*4194304 bytes/],
      [
        'with vast numbers',
        manyKeys(20 * MiB, { head: '{"versions":{', tail: '}}', count: 100 }),
        /16777216 bytes/,
      ],
    ],
  ),
]);

testRefusals("a project's page is refused", 'pypi', [
  ['whose links grow by a long base', longBase(120 * KiB), /expands to more than the limit of \d+/],
  ['that is nested deep', repeat(8 * KiB, '', '<a href=a.gz>'), /nested more than 100 deep/],
  ['with a vast link', repeat(1.25 * MiB, '<a href="', 'a'), /over 1048576 characters/],
  ['with a vast entry', filesOfQuotes(1.25 * MiB, MiB), /limit of 1048576 bytes/],
]);

if (IS_FULL_SIZE) {
  testRefusals('Maven metadata is refused', 'maven', [
    ['with versions of very many parts', nestedVersions(1.1 * MiB), /more than 1000000 parts/],
  ]);
}

for (const size of sized([MiB / 8], [12 * MiB, 35 * MiB])) {
  t.test(`an ordinary Helm index of ${size / MiB} MiB is served`, async (t) => {
    // An earlier copy would be served while a large one is still being read.
    await untilFillsEnd(larder);
    await request(`${larder.url}/api/v1/admin/purge?repository=helm`, { method: 'POST' });
    const index = upstream.put('/index.yaml', helmIndex(size)).toString();
    upstream.put('/chart-0-1.0.0.tgz', FIRST_CHART.content);
    const { text } = await get(urlOf('helm/index.yaml'));
    t.equal(
      text.match(/^ +- charts\/chart-/gm).length,
      index.match(/^ +urls:/gm).length,
      'with every version',
    );
    assertDelivered(t, await get(urlOf(`helm/charts/${FIRST_CHART.path}`)), FIRST_CHART.content);
  });
}
