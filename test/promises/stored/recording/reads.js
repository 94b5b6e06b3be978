// Builds the reads that answers.js asks for.
import { ABBREVIATED } from '#support/npm/packages.js';

export const baseOf = (repository) => `/api/v1/remote/${repository}`;

export function readsOf(base, paths, options) {
  return paths.map((path) => ({ path: `${base}/${path}`, ...options }));
}

export const derivedReadsOf = (base, paths, headers) => readsOf(base, paths, { headers, isDerived: true });

/** Each form of a packument, and the tarballs. */
export function npmReads(base, packs) {
  const name = packs[0].name.replace('/', '%2f');
  const forms = [undefined, { accept: ABBREVIATED }, { 'accept-encoding': 'gzip' }, { host: 'other.test' }];
  return [
    ...forms.flatMap((headers) => derivedReadsOf(base, [name], headers)),
    ...derivedReadsOf(base, [`${name}/${packs[0].version}`, `-/package/${name}/dist-tags`]),
    ...packs.map(({ path }) => ({ path: base + path })),
  ];
}

/** The paths of the lists that a repomd.xml names. */
export function listsIn(repomd) {
  return [...repomd.matchAll(/<location href="([^"]+)"/g)].map(([, path]) => path);
}
