import { parseDigest } from '../../common/digest.js';
import type { ListedBy, Resource } from '../../repository/resource.js';
import { fileTree } from '../file-tree.js';
import type { Format } from '../format.js';
import { step } from '../set-up.js';
import { listedDigest } from './release.js';

type Path = readonly string[];

const MAX_RELEASE_SIZE = 16 * 1024 * 1024;
/** How many folders above an index or a flat repository's package its Release is looked for. */
const MAX_DEPTH = 6;
const PACKAGE = /\.[du]?deb$/;
/** The indexes of a flat repository, which has no `dists`. */
const FLAT_INDEX = /^(?:Packages|Sources|Contents-[\w-]+)(?:\.(?:gz|xz|bz2|lzma|lz4|zst))?$/;

const document = {
  kind: 'index',
  patternSubjects: [],
  maxSize: MAX_RELEASE_SIZE,
  isNeverHtml: true,
} as const;

function inRelease(folder: Path): Resource {
  return { ...document, path: [...folder, 'InRelease'] };
}

function release(folder: Path, member = ''): Resource {
  return { ...document, path: [...folder, 'Release'], signedSet: { suffixes: ['.gpg'], member } };
}

/** apt takes `InRelease` where there is one. */
function releasesAbove(folder: Path): Resource[] {
  const folders = Array.from({ length: Math.min(folder.length, MAX_DEPTH) + 1 }, (_, up) =>
    folder.slice(0, folder.length - up),
  );
  return folders.flatMap((each) => [inRelease(each), release(each)]);
}

/** Every suite shares the pool beside its `dists`. */
function suitesOf(path: Path): ListedBy {
  const dists = [...path.slice(0, path.indexOf('pool')), 'dists'];
  return {
    isInSharedPool: true,
    candidates: async (foldersIn) =>
      (await foldersIn(dists)).flatMap((suite) => [inRelease([...dists, suite]), release([...dists, suite])]),
  };
}

const tree = fileTree((path) => {
  const name = path.at(-1) ?? '';
  const folder = path.slice(0, -1);
  if (name === 'InRelease') return inRelease(folder);
  // The small `Release` of one architecture is an ordinary index.
  if (/^Release(?:\.gpg)?$/.test(name) && !/^(?:binary-.*|source)$/.test(folder.at(-1) ?? ''))
    return release(folder, name.slice('Release'.length));
  if (path.at(-3) === 'by-hash') {
    const digest = parseDigest(`${path.at(-2) ?? ''}:${name}`.toLowerCase());
    return { digest, isGzip: true, isNeverHtml: true, isAlwaysIncluded: true };
  }
  const candidates = (): Resource[] => releasesAbove(folder);
  if (folder.includes('pool') && name !== '') {
    // Some publishers give each suite a pool of its own, inside it.
    const isInSuite = folder.slice(0, folder.indexOf('pool')).includes('dists');
    return { isNeverHtml: PACKAGE.test(name), listedBy: isInSuite ? { candidates } : suitesOf(path) };
  }
  if (PACKAGE.test(name)) return { isNeverHtml: true, listedBy: { candidates } };
  if (name === '' || !(path.includes('dists') || FLAT_INDEX.test(name))) return {};
  const digestIn: ListedBy['digestIn'] = (bytes, releasePath) =>
    listedDigest(bytes, path.slice(releasePath.length - 1).join('/'));
  return { kind: 'index', listedBy: { candidates, digestIn } };
});

/** apt's repositories, with `dists` or flat. */
export const deb: Format = {
  ...tree,
  types: ['remote', 'virtual'],
  setUp: ({ config, url }) => [step(`/etc/apt/sources.list.d/${config.name}.list`, `deb ${url} SUITE main`)],
};
