import { OCI_MANIFEST } from '#support/scripted-registry.js';

const MiB = 1024 * 1024;
/** Above the size of one part of an S3 upload. */
const MULTIPART_SIZE = 17 * MiB;
const VERSIONS = 6;

/**
 * Publishes what a run pulls. Each item has a `kind`, its `path` on Larder, and `versions`: every body that is
 * right for it. One that changes has `publish(version)`.
 */
export function publishCatalogue(registry, dice) {
  // From empty to 2 MiB, evenly over the orders of magnitude, so that every tier gets its share.
  const anyBytes = () => dice.bytes(dice.below(2 ** (8 + dice.below(14))));
  const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

  function blob(kind, bytes) {
    const { path } = registry.putBlob('team/app', bytes);
    return { kind, path: `/v2/hub${path}`, versions: [bytes] };
  }

  function file(kind, name, versions) {
    const traits = dice.pick([
      {},
      {},
      { etag: null },
      { ranges: false },
      { headers: { 'content-length': null } },
    ]);
    const publish = (version) => registry.put(`/${name}`, version, traits);
    publish(versions[0]);
    return { kind, path: `/api/v1/remote/files/${name}`, versions, publish };
  }

  function tag(name) {
    const put = (document) => registry.putManifest('team/app', document, { tag: name }).body;
    const versions = times(VERSIONS, (version) =>
      put({ schemaVersion: 2, mediaType: OCI_MANIFEST, annotations: { name, version: String(version) } }),
    );
    const publish = (version) => put(JSON.parse(version));
    return { kind: 'tag', path: `/v2/hub/team/app/manifests/${name}`, versions, publish };
  }

  return {
    fixed: [
      ...times(100, () => blob('blob', anyBytes())),
      ...times(100, (index) => file('file', `file-${index}`, [anyBytes()])),
    ],
    changing: [
      ...times(5, (index) => tag(`tag-${index}`)),
      ...times(8, (index) => file('index', `index-${index}`, times(VERSIONS, anyBytes))),
    ],
    large: [
      ...times(2, () => blob('large', dice.bytes(MULTIPART_SIZE))),
      file('large', 'large', [dice.bytes(MULTIPART_SIZE)]),
    ],
  };
}
