// npm packages as bytes and documents, for tests that need no client.
import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';

import { request } from '../client.js';
import { packTar } from '../tar.js';

export const ABBREVIATED = 'application/vnd.npm.install-v1+json';

/** A package whose module exports its own `name@version`. `fields` go into package.json. */
export async function makePackage(name, version, fields = {}) {
  const manifest = { name, version, ...fields };
  const tarball = gzipSync(
    await packTar([
      { name: 'package/package.json', content: JSON.stringify(manifest) },
      { name: 'package/index.js', content: `module.exports = '${name}@${version}';` },
    ]),
  );
  const dist = {
    integrity: `sha512-${createHash('sha512').update(tarball).digest('base64')}`,
    shasum: createHash('sha1').update(tarball).digest('hex'),
  };
  const path = `/${name}/-/${name.split('/').at(-1)}-${version}.tgz`;
  return { name, version, manifest, tarball, dist, path };
}

/** What `npm publish` sends. */
export function publishDocument({ name, version, manifest, tarball, dist }, tag = 'latest') {
  return {
    _id: name,
    name,
    'dist-tags': { [tag]: version },
    versions: { [version]: { ...manifest, dist } },
    _attachments: {
      [`${name}-${version}.tgz`]: { data: tarball.toString('base64'), length: tarball.length },
    },
  };
}

export function putJson(url, value) {
  const headers = { 'content-type': 'application/json' };
  return request(url, { method: 'PUT', headers, body: JSON.stringify(value) });
}

export function publish(registry, pack, tag) {
  return putJson(`${registry}/${pack.name.replace('/', '%2f')}`, publishDocument(pack, tag));
}

/** Puts versions of one package on a scripted upstream, with the tarballs at `host` under `folder`. */
export function offer(upstream, packs, { host = upstream, folder = '' } = {}) {
  const { name, version: latest } = packs.at(-1);
  const versions = {};
  for (const { version, manifest, dist, tarball, path } of packs) {
    host.put(folder + path, tarball);
    versions[version] = { ...manifest, dist: { ...dist, tarball: host.url + folder + path } };
  }
  const packument = {
    name,
    'dist-tags': { latest },
    versions,
    time: { modified: '2024-01-01T00:00:00.000Z' },
  };
  upstream.put(`/${name.replace('/', '%2f')}`, JSON.stringify(packument));
  return packument;
}

/** A hosted repository and a remote, behind /npm. `settings` are the remote's. */
export function npmRepositories(upstream, settings) {
  return {
    all: { type: 'virtual', package: 'npm', members: ['ours', 'public'] },
    ours: { type: 'local', package: 'npm' },
    public: { package: 'npm', base_url: upstream.url, ...settings },
  };
}
