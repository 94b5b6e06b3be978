import { LarderError } from '../common/errors.js';

const MAX_PATH_LENGTH = 8192;
const MAX_SEGMENTS = 128;

// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x1f\x7f]/;
// `.` or `..` as any server behind us might read it: between slashes of either kind, escaped once more, or before `;`.
const TRAVERSAL = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;]|%2f|%5c)/i;

// What a URL parser would read as something else, such as `#` and `\`, and the bytes of unescaped UTF-8.
const UNSAFE_IN_URL = /[^\w.~!$&'()*+,;=:@%-]/g;
/** Nearly every path: nothing to decode, and nothing to refuse. */
const PLAIN_PATH = /^(?:\/[\w:@+-][\w.:@+-]*)+\/?$/;

export interface Path {
  segments: string[];
  encodedSegments: string[];
}

/** Decodes a request's path. Repeated slashes and `/./` count as one slash, and a trailing slash leaves an empty last segment. */
export function parsePath(rawPath: string): Path {
  if (rawPath.length > MAX_PATH_LENGTH) throw tooLong();
  if (!rawPath.startsWith('/')) throw invalid('does not start with a slash');
  if (PLAIN_PATH.test(rawPath)) {
    const segments = rawPath.slice(1).split('/');
    if (segments.length <= MAX_SEGMENTS) return { segments, encodedSegments: segments };
  }
  const path: Path = { segments: [], encodedSegments: [] };
  const parts = rawPath.split('/');
  for (const [index, raw] of parts.entries()) {
    // apt writes `/./` for a flat repository.
    if ((raw === '' || raw === '.') && index < parts.length - 1) continue;
    const encoded = raw.replace(UNSAFE_IN_URL, escapeByte);
    path.encodedSegments.push(encoded);
    path.segments.push(decode(encoded));
  }
  if (path.segments.length > MAX_SEGMENTS) throw tooLong();
  return path;
}

/** Node reads a request line as Latin-1, so each character is one byte. */
function escapeByte(byte: string): string {
  return `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`;
}

function decode(encoded: string): string {
  let segment: string;
  try {
    segment = decodeURIComponent(encoded);
  } catch {
    throw invalid('has a % that starts no escape, or is not UTF-8');
  }
  if (CONTROL.test(segment)) throw invalid('holds a control character');
  if (TRAVERSAL.test(segment)) throw invalid('holds a . or .. segment');
  return segment;
}

function invalid(why: string): LarderError {
  return new LarderError('INVALID_REQUEST', `The path ${why}`);
}

function tooLong(): LarderError {
  return new LarderError(
    'PATH_TOO_LONG',
    `A path may have ${MAX_PATH_LENGTH} characters and ${MAX_SEGMENTS} segments at most`,
  );
}
