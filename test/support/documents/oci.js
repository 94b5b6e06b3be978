// Manifests and lists of an OCI registry, of a chosen size.
import { fill, hexOf, manyKeys, PROSE, versionOf } from './fill.js';

export const MANIFEST_TYPE = 'application/vnd.oci.image.manifest.v1+json';
/** The only blob that the manifests need. */
export const BLOB = { content: '0', digest: `sha256:${hexOf(0)}` };

const descriptor = (mediaType, digest, rest) => JSON.stringify({ mediaType, digest, size: 1, ...rest });
const CONFIG = descriptor('application/vnd.oci.image.config.v1+json', BLOB.digest);
const HEAD = `{"schemaVersion":2,"mediaType":"${MANIFEST_TYPE}","config":${CONFIG}`;
const INDEX_HEAD = '{"schemaVersion":2,"manifests":[';

/** Its layers are foreign ones, so that they need not be pushed first. */
export function manifest(size) {
  const type = 'application/vnd.oci.image.layer.nondistributable.v1.tar+gzip';
  const annotations = { 'org.opencontainers.image.description': PROSE.repeat(4) };
  const item = (n) => descriptor(type, `sha256:${hexOf(n)}`, { annotations });
  return fill(size, { head: `${HEAD},"layers":[`, item, separator: ',', tail: ']}', count: 10_000 });
}

/** It has a subject, so its annotations go into a list of referrers too. */
export function manifestOfAnnotations(size) {
  const subject = descriptor(MANIFEST_TYPE, BLOB.digest);
  return manyKeys(size, { head: `${HEAD},"layers":[],"subject":${subject},"annotations":{`, tail: '}}' });
}

function tags(size, item, count) {
  return fill(size, {
    head: `{"name":"big","note":"${PROSE}","tags":[`,
    item,
    separator: ',',
    tail: ']}',
    count,
  });
}

export const tagList = (size) => tags(size, (n) => `"${versionOf(n)}-${hexOf(n).slice(0, 12)}"`);

/** In falling order, so that each one displaces another from the first page. */
export const fallingTags = (size, count = 990_000) => tags(size, (n) => `"Build-${9_999_999 - n}"`, count);

export function referrers(size) {
  const rest = { artifactType: 'application/spdx+json', annotations: { description: PROSE } };
  const item = (n) => descriptor(MANIFEST_TYPE, `sha256:${hexOf(n)}`, rest);
  return fill(size, { head: INDEX_HEAD, item, separator: ',', tail: ']}' });
}

export function oneHugeReferrer(size) {
  return manyKeys(size, { head: `${INDEX_HEAD}{"digest":"${BLOB.digest}","annotations":{`, tail: '}}]}' });
}
