// Valid documents, with as many of the fields that Larder reads as will fit. The same name gives the same bytes.
import { makePackage } from '#support/npm/packages.js';
import { blobOf, CONFIG_TYPE, imageOf } from '#support/oci/image-client.js';
import { hexDigest } from '#support/scripted-upstream.js';

import { UPSTREAM } from '../upstream.js';

/** Of every file whose bytes do not matter. */
export const CONTENT = 'content';
export const SHA256 = hexDigest(CONTENT);
export const JSON_TYPE = { 'content-type': 'application/json' };
/** On either side of any quarantine. */
const [OLD, NEW] = ['2020-01-01T00:00:00.000Z', '2999-01-01T00:00:00.000Z'];

const blobs = { config: blobOf('{}', { mediaType: CONFIG_TYPE }), layers: [blobOf(CONTENT)] };
export const IMAGE = imageOf(blobs);
export const SIGNATURE = imageOf({
  ...blobs,
  subject: IMAGE,
  artifactType: 'application/vnd.example.signature',
  annotations: { 'org.example.by': 'builder' },
});

export function packageOf(name, version = '1.0.0') {
  const fields = {
    description: 'A kit',
    readme: '# Kit',
    dependencies: { a: '^1' },
    scripts: { install: 'a' },
  };
  return makePackage(name, version, fields);
}

/** Its latest version is too new for a quarantine. */
export function packumentOf({ name, manifest, dist, path }) {
  const versionOf = (version) => ({ ...manifest, version, dist: { ...dist, tarball: UPSTREAM + path } });
  return JSON.stringify({
    name,
    'dist-tags': { latest: '2.0.0', old: '1.0.0' },
    versions: { '1.0.0': versionOf('1.0.0'), '2.0.0': versionOf('2.0.0') },
    time: { modified: NEW, '1.0.0': OLD, '2.0.0': NEW },
  });
}

export function mavenMetadataOf(name) {
  return `<?xml version="1.0" encoding="UTF-8"?>
<metadata modelVersion="1.1.0">
  <groupId>org</groupId><artifactId>${name}</artifactId><version>2.0-SNAPSHOT</version>
  <versioning>
    <latest>2.0-SNAPSHOT</latest><release>1.0</release><lastUpdated>20200101000000</lastUpdated>
    <versions><version>1.0</version><version>1.1-rc-1</version><version>2.0-SNAPSHOT</version></versions>
    <snapshot><timestamp>20200101.000000</timestamp><buildNumber>1</buildNumber></snapshot>
    <snapshotVersions><snapshotVersion>
      <extension>jar</extension><value>2.0-20200101.000000-1</value><updated>20200101000000</updated>
    </snapshotVersion></snapshotVersions>
  </versioning>
  <plugins><plugin><name>Kit</name><prefix>kit</prefix><artifactId>kit-plugin</artifactId></plugin></plugins>
</metadata>`;
}

export function pypiJsonOf(name) {
  const fileOf = (version, time) => ({
    filename: `${name}-${version}.tar.gz`,
    url: `../../packages/${name}.tar.gz`,
    hashes: { sha256: SHA256 },
    'core-metadata': { sha256: SHA256 },
    'requires-python': '>=3',
    'upload-time': time,
    yanked: 'Broken',
    size: CONTENT.length,
  });
  const files = [fileOf(1, OLD), fileOf(2, NEW)];
  return JSON.stringify({ meta: { 'api-version': '1.1' }, name, versions: ['1', '2'], files });
}

export function pypiHtmlOf(name) {
  return `<!DOCTYPE html><html><head><base href="${UPSTREAM}/packages/"></head><body>
<a href="${name}-1.tar.gz#sha256=${SHA256}" data-requires-python="&gt;=3" data-yanked=""
  data-core-metadata="sha256=${SHA256}" data-upload-time="${OLD}">${name}-1.tar.gz</a><br>
</body></html>`;
}

export const PYPI_PROJECTS = JSON.stringify({
  meta: { 'api-version': '1.1' },
  projects: [{ name: 'a' }, { name: 'B_c' }],
});

export function helmIndexOf(name) {
  return `apiVersion: v1
entries:
  ${name}:
    - name: ${name}
      version: 1.0.0
      created: '${OLD}'
      digest: ${SHA256}
      urls: [${name}-1.0.0.tgz]
    - { name: ${name}, version: 2.0.0, created: '${NEW}', urls: ['${UPSTREAM}/a.tgz?b=c'] }
generated: '${NEW}'
`;
}

export const FORM_TYPE = 'multipart/form-data; boundary=edge';
export const FORM = [
  ...['--edge', 'Content-Disposition: form-data; name="note"', '', 'A note'],
  ...['--edge', `Content-Disposition: form-data; name="file"; filename*=UTF-8''a.txt`],
  ...['Content-Type: text/plain; charset=utf-8', '', CONTENT, '--edge--', ''],
].join('\r\n');
