import { type Digest, parseDigest } from '../../common/digest.js';
import { ociError } from './errors.js';

const NAME_PART = /^[a-z0-9]+(?:(?:\.|_|__|-+)[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;
const MAX_NAME_LENGTH = 255;

/** What a path under `/v2` asks for. `image` is the name's segments. */
export type Endpoint = { image: readonly string[] } & (
  | { kind: 'blob'; digest: Digest }
  | { kind: 'manifest'; digest: Digest }
  | { kind: 'referrers'; digest: Digest }
  | { kind: 'tag'; tag: string }
  | { kind: 'tags' }
  | { kind: 'uploads' }
  | { kind: 'upload'; id: string }
);

/** How many of the segments are the image's name; 0 when the path is no endpoint. */
export function nameLengthIn(path: readonly string[]): number {
  const [third, second, last] = [path.at(-3), path.at(-2), path.at(-1)];
  if (third === 'blobs' && second === 'uploads') return path.length - 3;
  const isEndpoint =
    second === 'tags' ? last === 'list' : ['manifests', 'blobs', 'referrers'].includes(second ?? '');
  return isEndpoint ? path.length - 2 : 0;
}

export function parseEndpoint(path: readonly string[]): Endpoint {
  const image = path.slice(0, nameLengthIn(path));
  if (image.length === 0)
    throw ociError('RESOURCE_NOT_FOUND', 'UNSUPPORTED', 'The registry API has no such path');
  checkName(image);
  const [section, reference = '', id] = path.slice(image.length);
  if (section === 'tags') return { image, kind: 'tags' };
  if (section === 'blobs' && reference === 'uploads')
    return id ? { image, kind: 'upload', id } : { image, kind: 'uploads' };
  if (section === 'blobs') return { image, kind: 'blob', digest: digestFrom(reference) };
  if (section === 'referrers') return { image, kind: 'referrers', digest: digestFrom(reference) };
  return reference.includes(':')
    ? { image, kind: 'manifest', digest: digestFrom(reference) }
    : { image, kind: 'tag', tag: reference };
}

export function checkName(image: readonly string[]): void {
  const name = image.join('/');
  if (name.length > MAX_NAME_LENGTH || !image.every((part) => NAME_PART.test(part))) {
    const rule = `lower-case letters and digits with . _ - between them, up to ${MAX_NAME_LENGTH} characters`;
    throw ociError('INVALID_REQUEST', 'NAME_INVALID', `An image's name consists of ${rule}`, { name });
  }
}

export function isTag(text: string): boolean {
  return TAG.test(text);
}

export function digestFrom(text: string): Digest {
  const digest = parseDigest(text);
  if (digest) return digest;
  throw ociError(
    'INVALID_REQUEST',
    'DIGEST_INVALID',
    'A digest is sha256: or sha512: and the hash in lower-case hex',
    { digest: text },
  );
}
