import { fingerprint } from '../common/digest.js';

// S3 allows 1,024 bytes for a key, with the configured prefix; MinIO allows 255 for a segment.
const MAX_KEY_BYTES = 768;
const MAX_SEGMENT_BYTES = 240;
const FINGERPRINT_ROOM = 40;

// What S3's XML listings or its clones would mangle, and the characters that mean something here.
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\x00-\x20\x7f-\x9f%/\\\u2028\u2029\ufffe\uffff]/g;

const PLAIN = /^[\w@][\w.:@+-]*$/;

function shorten(text: string, maxBytes: number): string {
  if (text.length * 3 <= maxBytes || Buffer.byteLength(text) <= maxBytes) return text;
  const head = Buffer.from(text).toString('utf8', 0, maxBytes - FINGERPRINT_ROOM);
  return `${head.replace(/(?<![\ufffd/])[\ufffd/]+$/, '')}%~${fingerprint(text)}`;
}

/** True for nearly every segment, which then needs neither escaping nor shortening. */
function isPlain(segment: string): boolean {
  return segment.length <= MAX_SEGMENT_BYTES - FINGERPRINT_ROOM && PLAIN.test(segment);
}

function escapeSegment(segment: string): string {
  if (segment === '') return '%-';
  if (segment === '.' || segment === '..') return segment.replaceAll('.', '%2E');
  return segment.replace(UNSAFE, encodeURIComponent);
}

/**
 * The key for any path, valid on every backend. Different paths get different keys, because the markers
 * (`%-`, `%~`, `%q`) cannot come out of escaping. `variant` tells apart objects of one path, such as queries.
 */
export function keyOf(segments: readonly string[], variant?: string): string {
  if (!variant && segments.every(isPlain)) return shorten(segments.join('/'), MAX_KEY_BYTES);
  const last = segments.length - 1;
  const parts = segments.map((segment, index) => {
    const suffix = variant && index === last ? `%q${fingerprint(variant)}` : '';
    return shorten(escapeSegment(segment) + suffix, MAX_SEGMENT_BYTES - FINGERPRINT_ROOM);
  });
  return shorten(parts.join('/'), MAX_KEY_BYTES);
}

/** The repository that a key belongs to. */
export function ownerOf(key: string): string {
  return key.slice(0, key.indexOf('/'));
}

/** The path in a key, without any variant. A name that was shortened stays so. */
export function segmentsOf(key: string): string[] {
  return key.split('/').map((segment) => {
    if (!segment.includes('%')) return segment;
    const escaped = segment.replace(/%q[0-9a-f]{32}$/, '').replace(/^%-$/, '');
    try {
      return decodeURIComponent(escaped);
    } catch {
      return escaped;
    }
  });
}
