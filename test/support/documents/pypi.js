// Pages of Python's simple API of a chosen size, for the project `big` or the list of all.
import { fill, hexOf, KiB, MiB, PROSE, repeat, versionOf } from './fill.js';

const HTML = { head: `<!DOCTYPE html><html><body><h1>Links for ${PROSE}</h1>\n`, tail: '</body></html>' };
const jsonList = (field) => ({
  head: `{"meta":{"api-version":"1.1"},"${field}":[`,
  separator: ',',
  tail: ']}',
});
const wheel = (n) => `big-${versionOf(n)}-cp312-cp312-manylinux_2_17_x86_64.whl`;
const projectName = (n) => `project-${hexOf(n).slice(0, 6)}`;

/** The pages list it with the hash of its content. */
export const FIRST_WHEEL = { name: wheel(0), path: `/packages/${hexOf(0)}/${wheel(0)}`, content: '0' };

export function htmlPage(size) {
  const item = (n) =>
    `<a href="/packages/${hexOf(n)}/${wheel(n)}#sha256=${hexOf(n)}" data-requires-python="&gt;=3.9"` +
    `${n % 50 === 1 ? ` data-yanked="${PROSE}"` : ''}>${wheel(n)}</a><br />\n`;
  return fill(size, { ...HTML, item });
}

export function jsonPage(size) {
  const item = (n) =>
    JSON.stringify({
      filename: wheel(n),
      url: `/packages/${hexOf(n)}/${wheel(n)}`,
      hashes: { sha256: hexOf(n) },
      'requires-python': '>=3.9',
      'upload-time': '2024-01-01T00:00:00.000000Z',
      yanked: n % 50 === 1 && PROSE,
    });
  return fill(size, { ...jsonList('files'), item });
}

export function htmlRoot(size) {
  return fill(size, { ...HTML, item: (n) => `<a href="/simple/${projectName(n)}/">${projectName(n)}</a>\n` });
}

export function jsonRoot(size) {
  const item = (n) => `{"_last-serial":${20_000_000 + n},"name":"${projectName(n)}"}`;
  return fill(size, { ...jsonList('projects'), item });
}

export const tinyLinks = (size) => repeat(size, HTML.head, '<a href=a.gz>a</a>', HTML.tail);
export const tinyProjects = (size) => repeat(size, HTML.head, '<a href=a>a</a>', HTML.tail);

/** Each link is resolved against a long base, and so grows a hundredfold. */
export const longBase = (size) =>
  repeat(size, `<base href="http://files.test/${'b'.repeat(2000)}/">`, '<a href=a.gz>a</a>');

/** Elements that are left open and others that were never opened, which an HTML parser keeps lists of. */
export const strayTags = (size) =>
  repeat(size, HTML.head + '<li><td>'.repeat(45), '<b><svg></b></a></a></a>');

/** Files whose one field grows sixfold as HTML. */
export function filesOfQuotes(size, each = Math.min(size / 2, MiB) - KiB) {
  const item = (n) => `{"filename":"${wheel(n)}","url":"a","yanked":"—${"'".repeat(each)}"}`;
  return fill(size, { ...jsonList('files'), item });
}
