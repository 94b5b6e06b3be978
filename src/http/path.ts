import { LarderError } from '../common/errors.js';

const MAX_PATH_LENGTH = 8192;
const MAX_SEGMENTS = 128;

// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x1f\x7f]/;
// `.` or `..` as any server behind us might read it: between slashes of either kind, escaped once more, or before `;`.
const TRAVERSAL = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;]|%2f|%5c)/i;

/** Decodes a request's path. Repeated slashes count as one, and a trailing slash leaves an empty last segment. */
export function parsePath(rawPath: string): string[] {
  if (rawPath.length > MAX_PATH_LENGTH) throw tooLong();
  if (!rawPath.startsWith('/')) throw invalid('does not start with a slash');
  const segments: string[] = [];
  for (const raw of rawPath.split('/')) {
    if (raw === '') continue;
    const isPlain = /^[\w:@+-][\w.:@+-]*$/.test(raw);
    segments.push(isPlain ? raw : decode(raw));
  }
  if (segments.length > MAX_SEGMENTS) throw tooLong();
  if (rawPath.endsWith('/')) segments.push('');
  return segments;
}

function decode(raw: string): string {
  let segment: string;
  try {
    // Node reads a request line as Latin-1, and some clients send UTF-8 unescaped.
    segment = decodeURIComponent(
      raw.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`),
    );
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
