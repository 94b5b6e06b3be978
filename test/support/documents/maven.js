// maven-metadata.xml of a chosen size.
import { fill, PROSE, repeat, versionOf } from './fill.js';

const HEAD = `<?xml version="1.0" encoding="UTF-8"?>\n<!-- ${PROSE} -->\n<metadata>`;
const VERSIONS = { head: `${HEAD}<versioning><versions>\n`, tail: '</versions></versioning></metadata>' };

export function versionsMetadata(size) {
  return fill(size, { ...VERSIONS, item: (n) => `      <version>${versionOf(n)}</version>\n` });
}

/** A group's plugins, which is all that Larder takes from an uploaded document. */
export function pluginsMetadata(size) {
  const item = (n) =>
    `<plugin><name>${PROSE}</name><prefix>p${n}</prefix><artifactId>p${n}-maven-plugin</artifactId></plugin>\n`;
  return fill(size, { head: `${HEAD}<plugins>`, item, tail: '</plugins></metadata>' });
}

/** Versions that differ only after a hundred nested parts, and are therefore slow to sort. */
export function nestedVersions(size) {
  return fill(size, {
    ...VERSIONS,
    item: (n) => `<version>${'1a'.repeat(120)}${(n * 7919) % 10007}</version>`,
  });
}

export const emptyElements = (size) => repeat(size, HEAD, '<a/>', '</metadata>');

/** One tag with a long run of spaces, which a careless regular expression reads once for each of them. */
export const spacesInTag = (size) => repeat(size, `${HEAD}<a b="c"`, ' ', '="d"/></metadata>');
