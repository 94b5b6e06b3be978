import t from 'tap';

import { assertDelivered, get, head, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { CHECKSUMS, put, textsOf, versionList } from '#support/maven/repository.js';
import { hexDigest } from '#support/scripted-upstream.js';

const larder = await startLarder(t, { remotes: { ours: { type: 'local', package: 'maven' } } });
const group = `${larder.url}/maven/com/example`;
const remove = (url) => request(url, { method: 'DELETE' });
const metadataOf = async (folder) => (await get(`${group}/${folder}/maven-metadata.xml`)).text;
const pluginList = (prefix, name = prefix) =>
  `<metadata><plugins><plugin><name>${name}</name><prefix>${prefix}</prefix>
   <artifactId>${prefix}-maven-plugin</artifactId></plugin></plugins></metadata>`;

t.test('a release is stored once and served like any artifact', async (t) => {
  const url = `${group}/app/1.0/app-1.0.jar`;
  t.hasStrict(await put(url, 'first'), { status: 201, headers: { location: url } });
  t.equal((await put(url, 'first')).status, 201, 'a retry is harmless');
  const other = await put(url, 'other');
  t.same([other.status, other.json.error.code], [409, 'CONFLICT']);
  assertDelivered(t, await get(url), 'first');
  const { headers } = await head(url);
  t.hasStrict(headers, {
    'content-type': 'application/java-archive',
    'content-length': '5',
    'x-artifact-source': 'local',
  });
  t.equal((await get(url, { 'if-none-match': headers.etag })).status, 304);
  assertDelivered(t, await get(url, { range: 'bytes=1-2' }), 'ir', 'a range', 206);
  t.equal((await head(`${group}/app/1.0/app-1.0.pom`)).status, 404);
  t.equal((await request(url, { method: 'POST' })).status, 405);
});

t.test('a dotted group is the same group', async (t) => {
  const dotted = `${larder.url}/maven/com.example/dotted`;
  const { headers } = await put(`${dotted}/1.0/dotted-1.0.jar`, 'jar');
  t.equal(headers.location, `${group}/dotted/1.0/dotted-1.0.jar`);
  assertDelivered(t, await get(headers.location), 'jar');
  assertDelivered(t, await get(`${dotted}/1.0/dotted-1.0.jar.sha1`), hexDigest('jar', 'sha1'));
  t.same(textsOf((await get(`${dotted}/maven-metadata.xml`)).text, 'groupId'), ['com.example']);
});

t.test('a path outside the layout is refused', async (t) => {
  const long = 'a'.repeat(201);
  for (const path of [
    'odd/1.0/other-1.0.jar',
    'odd/1.0/odd-2.0.jar',
    'odd/1.0/odd-1.0.1.jar',
    'odd/1.0/odd-1.0.1-sources.jar',
    'odd/1.0/odd-1.0',
    'odd/1.0/',
    'odd.jar',
    `${long}/1/${long}-1.jar`,
  ]) {
    t.equal((await put(`${group}/${path}`, 'x')).status, 400, path.slice(0, 40));
  }
  t.equal((await get(`${group}/odd/maven-metadata.xml`)).status, 404);
});

t.test('checksums are computed, and uploaded ones are checked', async (t) => {
  const url = `${group}/summed/1/summed-1.jar`;
  t.equal((await put(`${url}.sha1`, hexDigest('jar', 'sha1'))).status, 400, 'not before the file');
  await put(url, 'jar');
  for (const algorithm of CHECKSUMS) {
    const hex = hexDigest('jar', algorithm);
    const wrong = await put(`${url}.${algorithm}`, hexDigest('other', algorithm));
    t.same([wrong.status, wrong.json.error.code], [400, 'DIGEST_MISMATCH']);
    assertDelivered(t, await get(`${url}.${algorithm}`), hex, algorithm);
    t.equal((await put(`${url}.${algorithm}`, `${hex.toUpperCase()}  summed-1.jar\n`)).status, 201);
    const metadata = `${group}/summed/maven-metadata.xml`;
    assertDelivered(
      t,
      await get(`${metadata}.${algorithm}`),
      hexDigest(await metadataOf('summed'), algorithm),
    );
    t.equal((await put(`${metadata}.${algorithm}`, hex)).status, 201, "the metadata's needs only the form");
    t.equal((await put(`${metadata}.${algorithm}`, 'nonsense')).status, 400);
  }
});

t.test("bare uploads at once are all listed, in Maven's order", async (t) => {
  const versions = ['1.0-alpha-2', '1.0-rc1', '1.0', '1.0-sp1', '1.2', '1.10', '2.0-SNAPSHOT'];
  await Promise.all(versions.toReversed().map((each) => put(`${group}/bare/${each}/bare-${each}.jar`, each)));
  await put(`${group}/bare/maven-metadata.xml`, versionList('9.9'));
  const xml = await metadataOf('bare');
  t.same(textsOf(xml, 'version'), versions, 'and an uploaded list changes nothing');
  t.same([textsOf(xml, 'latest'), textsOf(xml, 'release')], [['2.0-SNAPSHOT'], ['1.10']]);
  t.match(textsOf(xml, 'lastUpdated')[0], /^\d{14}$/);
});

for (const base of ['1.0-', '']) {
  t.test(`${base}SNAPSHOT leads to the newest build of each file`, async (t) => {
    const folder = `snap/${base}SNAPSHOT`;
    const file = (rest) => `${group}/${folder}/snap-${base}${rest}`;
    await put(file('20240102.030405-10.jar'), 'ten');
    await put(file('20240102.030405-9.jar'), 'nine');
    await put(file('20240102.030405-9-sources.jar'), 'sources');
    const xml = await metadataOf(folder);
    t.same([textsOf(xml, 'timestamp'), textsOf(xml, 'buildNumber')], [['20240102.030405'], ['10']]);
    t.same(textsOf(xml, 'value'), [`${base}20240102.030405-10`, `${base}20240102.030405-9`]);
    assertDelivered(t, await get(file('SNAPSHOT.jar')), 'ten');
    assertDelivered(t, await get(file('SNAPSHOT.jar.md5')), hexDigest('ten', 'md5'));
    assertDelivered(t, await get(file('SNAPSHOT-sources.jar')), 'sources');
    t.equal((await put(file('20240102.030405-9.jar'), 'other')).status, 409, 'a build is immutable');

    t.equal((await remove(file('20240102.030405-10.jar'))).status, 204);
    assertDelivered(t, await get(file('SNAPSHOT.jar')), 'nine', 'the build before takes its place');
    for (const content of ['by hand', 'by hand again']) {
      await put(file('SNAPSHOT.jar'), content);
      assertDelivered(t, await get(file('SNAPSHOT.jar')), content, 'a file with no build number may change');
    }
  });
}

t.test('a version leaves the list with its last file', async (t) => {
  for (const file of ['1/gone-1.jar', '1/gone-1.pom', '2/gone-2.jar', '2/gone-2.pom'])
    await put(`${group}/gone/${file}`, file);
  t.equal((await remove(`${group}/gone/2/gone-2.jar`)).status, 204);
  t.same(textsOf(await metadataOf('gone'), 'version'), ['1', '2']);
  for (const path of ['', '2', '2/gone-2.pom.sha1', 'maven-metadata.xml'])
    t.equal((await remove(`${group}/gone/${path}`)).status, 404, `gone/${path} is no file or version`);
  await remove(`${group}/gone/2/gone-2.pom`);
  t.same(textsOf(await metadataOf('gone'), 'release'), ['1']);
  t.equal((await remove(`${group}/gone/1/`)).status, 204);
  for (const path of ['1/gone-1.jar', '1/gone-1.pom.sha1', 'maven-metadata.xml'])
    t.equal((await get(`${group}/gone/${path}`)).status, 404);
});

t.test("a group's plugin prefixes add up", async (t) => {
  await Promise.all(['one', 'two'].map((each) => put(`${group}/tools/maven-metadata.xml`, pluginList(each))));
  t.same(textsOf(await metadataOf('tools'), 'prefix'), ['one', 'two']);
});

t.test('a name of very many lines does not hold the server up', async (t) => {
  const name = `a${'\n'.repeat(300_000)}b`;
  t.equal((await put(`${group}/lines/maven-metadata.xml`, pluginList('tall', name))).status, 201);
  t.same(textsOf(await metadataOf('lines'), 'prefix'), ['tall']);
});

t.test('bad metadata is refused with its reason', async (t) => {
  const entities = '<!DOCTYPE m [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><metadata>&b;</metadata>';
  for (const [body, status, reason] of [
    ['<metadata><versioning></metadata>', 400, /not well-formed/],
    ['', 400, /not well-formed/],
    ['<project/>', 400, /no <metadata>/],
    [entities, 400, /DOCTYPE/],
    [`<metadata>${'<a>'.repeat(50_000)}${'</a>'.repeat(50_000)}</metadata>`, 400, /not well-formed/],
    [Buffer.alloc(3 * 1024 * 1024, ' '), 413, /maven-metadata\.xml/],
  ]) {
    const response = await put(`${group}/bad/maven-metadata.xml`, body);
    t.equal(response.status, status);
    t.match(response.json.error.message, reason);
  }
});
