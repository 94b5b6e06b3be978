import { type Digest, parseDigest } from '../../common/digest.js';
import { jsonBytes, parseJsonObject } from '../../common/json.js';
import type { Attributes } from '../store.js';

/** What is fixed when an upload starts. A large object's digest may not be known by then. */
export interface Metadata {
  revision: string;
  storedAt: number;
  attributes: Attributes;
  digest?: Digest | undefined;
}

/** Attributes are base64, because S3 passes only ASCII through its headers unchanged. */
export function encodeMetadata({ revision, storedAt, attributes, digest }: Metadata): Record<string, string> {
  return {
    revision,
    'stored-at': new Date(storedAt).toISOString(),
    attributes: jsonBytes(attributes).toString('base64'),
    ...(digest && { digest }),
  };
}

/** Undefined for an object that Larder did not write. */
export function decodeMetadata(fields: Record<string, string> = {}): Metadata | undefined {
  const attributes = parseJsonObject(Buffer.from(fields.attributes ?? '', 'base64'));
  const storedAt = Date.parse(fields['stored-at'] ?? '');
  if (!fields.revision || !attributes || Number.isNaN(storedAt)) return undefined;
  return {
    revision: fields.revision,
    storedAt,
    attributes: attributes as Attributes,
    digest: parseDigest(fields.digest),
  };
}
