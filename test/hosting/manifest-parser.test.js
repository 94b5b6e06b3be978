import fc from 'fast-check';
import t from 'tap';

import { parseManifest } from '#dist/formats/docker/hosted/manifest-document.js';
import {
  digestOf,
  DOCKER_LIST,
  DOCKER_MANIFEST,
  OCI_INDEX,
  OCI_MANIFEST,
} from '#support/scripted-registry.js';

const holds = (name, ...property) =>
  t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: 1, numRuns: 500 }), name);
const bytesOf = (document) => Buffer.from(JSON.stringify(document));

const digest = fc.tuple(fc.string(), fc.constantFrom('sha256', 'sha512')).map((input) => digestOf(...input));
const descriptor = (mediaType) =>
  fc.record({ mediaType: fc.constant(mediaType), digest, size: fc.maxSafeNat() });
const documentWith = (required) =>
  fc.record(
    {
      schemaVersion: fc.constant(2),
      ...required,
      subject: descriptor(OCI_MANIFEST),
      artifactType: fc.constant('application/example'),
      annotations: fc.dictionary(fc.string(), fc.string({ unit: 'grapheme' })),
      unknownField: fc.jsonValue(),
    },
    { requiredKeys: ['schemaVersion', ...Object.keys(required)] },
  );
const valid = fc.oneof(
  documentWith({
    mediaType: fc.constantFrom(OCI_MANIFEST, DOCKER_MANIFEST),
    config: descriptor('application/config'),
    layers: fc.array(descriptor('application/layer')),
  }),
  documentWith({
    mediaType: fc.constantFrom(OCI_INDEX, DOCKER_LIST),
    manifests: fc.array(descriptor(OCI_MANIFEST)),
  }),
);
const descriptorsIn = ({ config, layers, manifests }) => manifests ?? [config, ...layers];

function isRefused(bytes, contentType) {
  try {
    parseManifest(bytes, contentType);
    return false;
  } catch (error) {
    if (error.protocolCode !== 'MANIFEST_INVALID') throw error;
    return true;
  }
}

holds(
  'a valid document yields every reference, its subject and its type',
  valid,
  fc.boolean(),
  (document, isTyped) => {
    const parsed = parseManifest(bytesOf(document), isTyped ? document.mediaType : 'application/json');
    const kind = document.manifests ? 'manifest' : 'blob';
    const references = descriptorsIn(document).map(({ digest, size }) => ({
      kind,
      digest,
      size,
      isForeign: false,
    }));
    const { mediaType, subject, artifactType = document.config?.mediaType, annotations } = document;
    return (
      JSON.stringify(parsed) ===
      JSON.stringify({ mediaType, references, subject: subject?.digest, artifactType, annotations })
    );
  },
);

const spoiler = fc.oneof(
  fc.record({
    digest: fc.oneof(
      fc.jsonValue(),
      digest.map((text) => text.slice(0, -1)),
      digest.map((text) => `${text}\n`),
    ),
  }),
  fc.record({ size: fc.constantFrom(-1, 0.5, '1', null, 2 ** 53, undefined) }),
  fc.record({ mediaType: fc.constantFrom(7, 'no slash', 'a/b\r\nx: y', {}) }),
);
holds('one bad descriptor anywhere is refused', valid, fc.nat(), spoiler, (original, position, fields) => {
  const document = JSON.parse(JSON.stringify(original));
  const descriptors = [...descriptorsIn(document), document.subject].filter(Boolean);
  fc.pre(descriptors.length > 0);
  Object.assign(descriptors[position % descriptors.length], fields);
  return isRefused(bytesOf(document), document.mediaType);
});

holds('a document that reads as both an image and an index is refused', valid, (document) =>
  isRefused(bytesOf({ layers: [], manifests: [], ...document }), document.mediaType),
);

holds('a document cut short is refused', valid, fc.nat(), (document, length) => {
  const bytes = bytesOf(document);
  return isRefused(bytes.subarray(0, length % bytes.length), document.mediaType);
});

const field = fc.constantFrom(
  'schemaVersion',
  'mediaType',
  'config',
  'layers',
  'manifests',
  'subject',
  'artifactType',
  'annotations',
);
holds(
  'any value in any field is refused, or parsed to sound values',
  valid,
  field,
  fc.jsonValue(),
  (document, name, value) => {
    const bytes = bytesOf({ ...document, [name]: value });
    if (isRefused(bytes, document.mediaType)) return true;
    const { mediaType, artifactType = '', annotations = {} } = parseManifest(bytes, document.mediaType);
    return (
      mediaType === document.mediaType &&
      [artifactType, ...Object.values(annotations)].every((text) => typeof text === 'string')
    );
  },
);

holds('arbitrary bytes are refused', fc.uint8Array(), fc.string(), (bytes, type) =>
  isRefused(Buffer.from(bytes), type),
);
