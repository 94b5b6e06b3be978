import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';

import { parseCoordinates } from '#dist/formats/maven/layout.js';
import { mergeMetadata } from '#dist/formats/maven/metadata.js';
import { parseMetadata, renderMetadata } from '#dist/formats/maven/metadata-xml.js';
import { compareVersions, sortVersions } from '#dist/formats/maven/version-order.js';
import { forAll } from '#support/properties.js';

const joined = (...parts) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 7 }).map((list) => list.join(''));
const version = joined('0', '1', '10', '.', '-', 'a', 'rc', 'ga', 'sp', 'x');

t.test('version order', async (t) => {
  // Oldest first, as Maven 3.8.7's ComparableVersion has them. Those in one group are equal.
  const groups = [
    '1-alpha-1 1-a1 1.0.ALPHA1',
    '1-alpha-10',
    '1-beta-2 1b2',
    '1-milestone-1 1-M1',
    '1-rc1 1.CR1',
    '1-SNAPSHOT',
    '1 1.0.0 1-ga 1.Final 1-release 01',
    '1-sp1',
    '1-a',
    '1-jre',
    '1-1',
    '1.0.1',
    '1.2',
    '1.10',
    '1.18446744073709551616',
    '1.18446744073709551617',
  ];
  const ranked = groups.flatMap((group, rank) => group.split(' ').map((text) => ({ text, rank })));
  const wrong = ranked.flatMap((a) =>
    ranked
      .filter((b) => Math.sign(compareVersions(a.text, b.text)) !== Math.sign(a.rank - b.rank))
      .map((b) => `${a.text} against ${b.text}`),
  );
  t.same(wrong, []);
  await forAll(t, 'a list does not depend on the order of its deploys', [fc.array(version)], (versions) =>
    assert.deepEqual(sortVersions(versions.toReversed()), sortVersions(versions)),
  );
});

t.test('coordinates', async (t) => {
  const word = fc.stringMatching(/^[a-z][a-z0-9_-]{0,8}$/);
  const file = fc.record({
    group: fc.array(word, { minLength: 1, maxLength: 4 }),
    artifactId: fc.oneof(word, fc.constant('lib_2.13')),
    base: version,
    kind: fc.constantFrom('release', 'moving', 'build'),
    number: fc.integer({ min: 1, max: 99_999 }),
    classifier: fc.option(fc.oneof(word, fc.constant('jdk1.8')), { nil: undefined }),
    extension: fc.constantFrom('jar', 'pom', '7z', 'tar.gz', 'jar.asc', 'tar.gz.asc', 'jar.sigstore.json'),
  });
  await forAll(t, 'come back from the path that Maven makes of them', [file], (given) => {
    const { group, artifactId, base, kind, number, classifier, extension } = given;
    const version = kind === 'release' ? base : `${base}-SNAPSHOT`;
    const build = kind === 'build' ? { timestamp: '20240102.030405', number } : undefined;
    const fileVersion = build ? `${base}-${build.timestamp}-${number}` : version;
    const name = `${artifactId}-${fileVersion}${classifier ? `-${classifier}` : ''}.${extension}`;
    assert.deepEqual(parseCoordinates([...group, artifactId, version, name]), {
      groupId: group.join('.'),
      ...{ artifactId, version, fileVersion, classifier, extension, build },
    });
  });
  const rest = joined('-', '.', '1', 'SNAPSHOT', '20240102.030405', 'jar', 'tar', 'asc');
  await forAll(t, 'spell the name that they were read from', [rest], (rest) => {
    const name = `a-1${rest}`;
    for (const folder of ['1', '1-SNAPSHOT']) {
      const { fileVersion, classifier, extension } = parseCoordinates(['g', 'a', folder, name]) ?? {};
      if (extension) assert.equal(`a-${fileVersion}${classifier ? `-${classifier}` : ''}.${extension}`, name);
    }
  });
});

t.test('maven-metadata.xml', async (t) => {
  const text = joined('a', '1', ' ', '\n', '<', '>', '&', '&amp;', '&#65;', '"', "'", ']]>', 'é', '😀').map(
    (inner) => `x${inner}x`,
  );
  const stamp = fc.integer({ min: 10, max: 20 }).map((second) => `202401020304${second}`);
  const metadata = fc.record({
    groupId: text,
    lastUpdated: stamp,
    versions: fc.array(fc.oneof(version, text)),
    snapshot: fc.record({ timestamp: stamp, buildNumber: fc.nat(99) }),
    snapshotVersions: fc.array(fc.record({ classifier: text, extension: text, value: text, updated: stamp })),
    plugins: fc.array(fc.record({ name: text, prefix: text, artifactId: text })),
  });
  const plain = (value) => JSON.parse(JSON.stringify(value));
  const parse = (bytes) => parseMetadata(Buffer.from(bytes), 'INVALID_REQUEST');

  await forAll(t, 'reads back as it was written', [metadata], async (given) => {
    const merged = mergeMetadata([given]);
    assert.deepEqual(plain(await parse(renderMetadata(merged))), plain(merged));
  });
  await forAll(t, 'gains nothing from a repeated merge', [metadata, metadata], (a, b) => {
    const merged = mergeMetadata([a, b]);
    assert.deepEqual(mergeMetadata([merged, b, a]), merged);
  });
  const damage = fc.constantFrom('', '<', '>', '&', '</', '<![CDATA[', '<!--', '<?', '<__proto__/>', '\0');
  await forAll(
    t,
    'is read or refused when damaged',
    [metadata, fc.nat(), damage],
    async (given, at, junk) => {
      const xml = renderMetadata(mergeMetadata([given])).toString();
      const cut = at % xml.length;
      await parse(xml.slice(0, cut) + junk + xml.slice(cut + 3)).then(
        (read) => renderMetadata(mergeMetadata([read])),
        (error) => assert.equal(error.code, 'INVALID_REQUEST'),
      );
    },
  );
  const plugins = Array.from({ length: 3000 }, (_, n) => ({ name: 'R&D', prefix: `p${n}`, artifactId: 'a' }));
  t.equal((await parse(renderMetadata({ plugins }))).plugins.length, 3000, 'may hold many escapes');
});
