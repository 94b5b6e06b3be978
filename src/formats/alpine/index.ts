import type { Resource } from '../../repository/resource.js';
import { fileTree } from '../file-tree.js';
import type { Format } from '../format.js';
import { step, uploadStep } from '../set-up.js';

/** apk-tools 2's index, then 3's. Each carries its own signature, and lies beside its packages. */
const INDEX_NAMES = ['APKINDEX.tar.gz', 'Packages.adb'];

const tree = fileTree((path) => {
  const name = path.at(-1) ?? '';
  if (INDEX_NAMES.includes(name)) return { kind: 'index', isNeverHtml: true };
  if (!name.endsWith('.apk')) return {};
  const candidates = (): Resource[] =>
    INDEX_NAMES.map((index) => ({ path: path.with(-1, index), kind: 'index', patternSubjects: [] }));
  return { isNeverHtml: true, listedBy: { candidates } };
});

export const alpine: Format = {
  ...tree,
  setUp: (reach) => [
    step(
      '/etc/apk/repositories',
      ...(reach.isWritable
        ? [reach.url]
        : ['main', 'community'].map((part) => `${reach.url}/latest-stable/${part}`)),
    ),
    ...uploadStep(reach, 'PACKAGE.apk', 'x86_64/'),
  ],
};
