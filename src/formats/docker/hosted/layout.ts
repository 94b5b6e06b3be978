import { algorithmOf, type Digest, hexOf, parseDigest } from '../../../common/digest.js';
import type { Path } from '../../../repository/local/shelf.js';

/** An image's name, in segments. */
export type Image = readonly string[];

export const IMAGE_MARKER = '_metadata.json';

const split = (digest: Digest): Path => [algorithmOf(digest), hexOf(digest)];

/** Where each part of a hosted registry lies. docs/storage.md describes it. */
export const at = {
  blob: (digest: Digest): Path => ['blobs', algorithmOf(digest), hexOf(digest).slice(0, 2), hexOf(digest)],
  link: (image: Image, digest: Digest): Path => ['links', ...image, ...split(digest)],
  manifest: (image: Image, digest: Digest): Path => ['manifests', ...image, ...split(digest)],
  tags: (image: Image): Path => ['tags', ...image],
  tag: (image: Image, tag: string): Path => ['tags', ...image, tag],
  referrers: (image: Image, subject: Digest): Path => ['referrers', ...image, ...split(subject)],
  referrer: (image: Image, subject: Digest, digest: Digest): Path => [
    ...at.referrers(image, subject),
    `${digest.replace(':', '-')}.json`,
  ],
  image: (image: Image): Path => ['repositories', ...image, IMAGE_MARKER],
  upload: (id: string): Path => ['uploads', id, 'metadata.json'],
  chunk: (id: string, start: number, end: number): Path => ['uploads', id, 'chunks', `${start}-${end}`],
  pin: (digest: Digest): Path => ['pins', ...split(digest)],
};

/** The image and digest of a link or a manifest. */
export function parseDigestPath(path: Path): { image: Image; digest: Digest } | undefined {
  const digest = parseDigest(path.slice(-2).join(':'));
  return digest && { image: path.slice(1, -2), digest };
}
