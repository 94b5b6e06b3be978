import { type Digest, parseDigest } from '../../common/digest.js';

/** The digest that a `Release` or `InRelease` gives for a file. The length of a hash tells its algorithm. */
export function listedDigest(release: Buffer, name: string): Digest | undefined {
  const text = release.toString();
  const digests: Digest[] = [];
  for (let at = text.indexOf(` ${name}`); at >= 0; at = text.indexOf(` ${name}`, at + 1)) {
    const lineEnd = text.indexOf('\n', at);
    const [hex = '', , listed] = text
      .slice(text.lastIndexOf('\n', at) + 1, lineEnd < 0 ? undefined : lineEnd)
      .trim()
      .split(/\s+/);
    const digest = listed === name ? parseDigest(`sha${hex.length * 4}:${hex.toLowerCase()}`) : undefined;
    if (digest) digests.push(digest);
  }
  return digests.sort()[0];
}
