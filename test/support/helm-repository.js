import { gzipSync } from 'node:zlib';

import { stringify } from 'yaml';

import { hexDigest } from './scripted-upstream.js';
import { packTar } from './tar.js';

/** Puts a chart on `host`, and gives its bytes and its entry for an index. `fields` go into the entry. */
export async function offerChart(host, name, version, fields = {}) {
  const chart = { apiVersion: 'v2', name, version, description: `From ${host.url}` };
  const archive = gzipSync(await packTar([{ name: `${name}/Chart.yaml`, content: stringify(chart) }]));
  const file = `${name}-${version}.tgz`;
  const bytes = host.put(`/${file}`, archive);
  return { bytes, file, entry: { ...chart, digest: hexDigest(bytes), urls: [file], ...fields } };
}

export function offerIndex(upstream, charts, path = '/index.yaml') {
  const entries = {};
  for (const { entry } of charts) (entries[entry.name] ??= []).push(entry);
  upstream.put(path, stringify({ apiVersion: 'v1', entries }));
}
