import { type Digest, parseDigest } from '../../common/digest.js';

const CHECKSUM = /<checksum\s+type=["'](\w+)["']\s*>\s*(\w+)\s*</;
const LOCATION = /<location\s+href=["']([^"']*)["']/;

/** The digest that a `repomd.xml` gives for one of its files, if it is of a kind that Larder checks. */
export function listedDigest(repomd: Buffer, href: string): Digest | undefined {
  for (const record of repomd
    .toString()
    .split(/<data\s/)
    .slice(1)) {
    if (LOCATION.exec(record)?.[1] !== href) continue;
    const [, algorithm = '', hex = ''] = CHECKSUM.exec(record) ?? [];
    return parseDigest(`${algorithm}:${hex}`.toLowerCase());
  }
  return undefined;
}
