import { type Digest, parseDigest } from '../../../common/digest.js';
import type { LarderError } from '../../../common/errors.js';
import { isJsonObject, type JsonObject, parseJsonObject } from '../../../common/json.js';
import { ociError } from '../errors.js';
import {
  detectMediaType,
  DOCKER_LIST,
  DOCKER_MANIFEST,
  isMediaType,
  OCI_INDEX,
  OCI_MANIFEST,
} from '../media-types.js';

const MANIFEST_TYPES = [OCI_MANIFEST, OCI_INDEX, DOCKER_MANIFEST, DOCKER_LIST];
/** Each reference costs calls to the store. */
const MAX_REFERENCES = 10_000;
/** Layers that their licence keeps out of registries, such as Windows' own. */
const FOREIGN_LAYER = /\.(?:nondistributable|foreign)\./;

export interface Descriptor {
  mediaType: string;
  digest: Digest;
  size: number;
  artifactType?: string | undefined;
}

export interface Reference {
  kind: 'blob' | 'manifest';
  digest: Digest;
  size: number;
  /** It need not be in the registry. */
  isForeign: boolean;
}

export interface Manifest {
  mediaType: string;
  references: Reference[];
  subject: Digest | undefined;
  artifactType: string | undefined;
  annotations: JsonObject | undefined;
}

export function invalidManifest(why: string): LarderError {
  return ociError('INVALID_REQUEST', 'MANIFEST_INVALID', `The manifest ${why}`);
}

/** Validates a manifest or an index. Fields that it does not know are allowed, as the image specification demands. */
export function parseManifest(bytes: Buffer, contentType: string | undefined): Manifest {
  const document = parseJsonObject(bytes);
  if (!document) throw invalidManifest('is not a JSON object');
  if (document.schemaVersion !== 2) throw invalidManifest('must have schemaVersion 2');
  const mediaType = mediaTypeOf(document, bytes, contentType);
  const isIndex = mediaType === OCI_INDEX || mediaType === DOCKER_LIST;
  // A document that reads as both would mean different things to different clients.
  const stray = (isIndex ? ['config', 'layers'] : ['manifests']).find((field) => document[field] != null);
  if (stray) throw invalidManifest(`has ${stray}, which a ${mediaType} may not have`);

  const config = isIndex ? undefined : descriptorOf(document.config, 'config');
  const listed = listOf(document, isIndex ? 'manifests' : 'layers');
  const references = config
    ? [
        referenceTo('blob', config),
        ...listed.map((layer) => referenceTo('blob', layer, FOREIGN_LAYER.test(layer.mediaType))),
      ]
    : listed.map((entry) => referenceTo(kindInIndex(entry), entry));
  const { artifactType, annotations, subject } = document;
  if (artifactType != null && typeof artifactType !== 'string')
    throw invalidManifest('has an artifactType that is no string');
  if (annotations != null && !isStringMap(annotations))
    throw invalidManifest('has annotations that are not all strings');
  return {
    mediaType,
    references,
    subject: subject == null ? undefined : descriptorOf(subject, 'subject').digest,
    artifactType: artifactType || config?.mediaType,
    annotations: annotations ?? undefined,
  };
}

function referenceTo(kind: Reference['kind'], { digest, size }: Descriptor, isForeign = false): Reference {
  return { kind, digest, size, isForeign };
}

/** BuildKit exports its cache as an index of layers. */
function kindInIndex({ mediaType }: Descriptor): Reference['kind'] {
  return mediaType === '' || MANIFEST_TYPES.includes(mediaType) ? 'manifest' : 'blob';
}

function mediaTypeOf(document: JsonObject, bytes: Buffer, contentType = ''): string {
  const declared = contentType.split(';')[0]?.trim() ?? '';
  const mediaType = declared.startsWith('application/vnd.') ? declared : detectMediaType(bytes);
  if ((document.mediaType || mediaType) !== mediaType)
    throw invalidManifest(`has a mediaType other than its Content-Type, ${mediaType}`);
  if (MANIFEST_TYPES.includes(mediaType)) return mediaType;
  throw invalidManifest(`has the type ${mediaType}, which is neither OCI's nor Docker's schema 2`);
}

function listOf(document: JsonObject, field: string): Descriptor[] {
  // Go writes an empty list as null.
  const list = document[field] === null ? [] : document[field];
  if (!Array.isArray(list)) throw invalidManifest(`has no list of ${field}`);
  if (list.length > MAX_REFERENCES) throw invalidManifest(`has more than ${MAX_REFERENCES} ${field}`);
  return list.map((value, index) => descriptorOf(value, `${field}[${index}]`));
}

function descriptorOf(value: unknown, where: string): Descriptor {
  if (!isJsonObject(value)) throw invalidManifest(`has no descriptor at ${where}`);
  const { mediaType, size } = value;
  const digest = typeof value.digest === 'string' ? parseDigest(value.digest) : undefined;
  if (!digest) throw invalidManifest(`has no sha256 or sha512 digest at ${where}`);
  if (typeof size !== 'number' || !Number.isSafeInteger(size) || size < 0)
    throw invalidManifest(`has no valid size at ${where}`);
  // Some tools leave a subject's or a layer's type empty.
  if (mediaType != null && mediaType !== '' && !isMediaType(mediaType))
    throw invalidManifest(`has no valid mediaType at ${where}`);
  return { mediaType: typeof mediaType === 'string' ? mediaType : '', digest, size };
}

function isStringMap(value: unknown): value is JsonObject {
  return isJsonObject(value) && Object.values(value).every((entry) => typeof entry === 'string');
}
