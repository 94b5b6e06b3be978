// Helm indexes of a chosen size.
import { gzipSync } from 'node:zlib';

import { hexDigest } from '../scripted-upstream.js';
import { fill, hexOf, KiB, MiB, PROSE, repeat, versionOf } from './fill.js';

const HEAD = 'apiVersion: v1\nentries:\n';
const VERSIONS_PER_CHART = 300;

/** The index lists it with the hash of its content. */
export const FIRST_CHART = { path: 'chart-0/1.0.0/chart-0-1.0.0.tgz', content: gzipSync('chart') };

function entryOf(n) {
  const [name, version] = [`chart-${Math.floor(n / VERSIONS_PER_CHART)}`, versionOf(n % VERSIONS_PER_CHART)];
  return `${n % VERSIONS_PER_CHART === 0 ? `  ${name}:\n` : ''}  - annotations:
      category: Infrastructure
      images: |
        - name: ${name}
          image: registry.test/charts/${name}:${version}-debian-12-r0
        - name: os-shell
          image: registry.test/charts/os-shell:12-debian-12-r30
      licenses: Apache-2.0
    apiVersion: v2
    appVersion: ${version}
    created: "2024-01-01T00:00:00.000000000Z"
    dependencies:
    - name: common
      repository: oci://registry.test/charts
      tags:
      - common
      version: 2.x.x
    description: ${PROSE}, and says so in a line
      that is long enough to be folded.
    digest: ${n === 0 ? hexDigest(FIRST_CHART.content) : hexOf(n)}
    home: https://charts.test
    keywords:
    - cache
    - registry
    maintainers:
    - name: The maintainers
      url: https://charts.test/maintainers
    name: ${name}
    sources:
    - https://charts.test/sources/${name}
    urls:
    - ${name}-${version}.tgz
    version: ${version}
`;
}

/** Laid out as `helm repo index` writes it. */
export function helmIndex(size) {
  return fill(size, { head: HEAD, item: entryOf, tail: 'generated: "2024-01-01T00:00:00Z"\n' });
}

/** Every version of every chart is an alias of one entry. */
export function aliasedIndex(charts, versions) {
  const list = Array.from({ length: versions }, (_, n) => `{<<: *entry, version: 1.0.${n}}`).join(', ');
  const names = Array.from({ length: charts }, (_, n) => `  chart-${n}: *list\n`).join('');
  const entry = 'entry: &entry {description: An entry, urls: [a.tgz]}';
  return Buffer.from(`apiVersion: v1\n${entry}\nlist: &list [${list}]\nentries:\n${names}`);
}

export function tinyVersions(size, count = 1_000_000) {
  const padding = 'v'.repeat(Math.max(0, Math.floor(size / count) - 45));
  const item = (n) => `${n % 10 === 0 ? `  c${n}:\n` : ''}  - {version: —${n}${padding}, urls: [a]}\n`;
  return fill(size, { head: HEAD, item, count });
}

function versionsOf(size, each, open, unit, close) {
  const value = repeat(each, open, unit, close).toString();
  return fill(size, { head: `${HEAD}  big:\n`, item: (n) => `  - version: 1.0.${n}\n    x: ${value}\n` });
}

const largestVersion = (size) => Math.min(size / 2, 3.5 * MiB) - KiB;

/** A YAML parser builds such text a character at a time, at some thirty bytes for each. */
export const versionsOfEscapes = (size, each = largestVersion(size)) =>
  versionsOf(size, each, '"—', '\\e', '"');

export const versionsOfEmptyMaps = (size) => versionsOf(size, largestVersion(size) / 3, '[', '{},   ', ']');
