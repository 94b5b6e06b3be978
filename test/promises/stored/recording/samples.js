// Content and names that both the cached and the hosted repositories get.
import { buildRpms, specOf } from '#support/os-packages/rpm-repository.js';

/** Bytes that pack well, and in which no two neighbouring blocks of 64 KiB are alike. */
export const filler = (size) => Buffer.alloc(size, 'Larder.');

const ODD_NAMES = [
  'README',
  'readme',
  '.hidden',
  'dist',
  'dist/x',
  'a%20b%25c%5Cd',
  encodeURIComponent('größe-日本.txt'),
  'N'.repeat(150),
  'long-'.repeat(50),
  Array.from({ length: 6 }, (_, depth) => `${depth}`.repeat(150)).join('/'),
];

/** Files by their path in a URL. */
export const FILES = {
  ...Object.fromEntries(ODD_NAMES.map((name, index) => [`odd/${name}`, `Odd name ${index}`])),
  empty: '',
  'several-blocks.bin': filler(200_000),
};

/** Two RPM packages by file name. */
export async function makeRpms(t) {
  // rpmbuild would write this machine's name into them.
  const specs = ['kept', 'spare'].map((name) => `%define _buildhost larder.test\n${specOf(name, '1.0')}`);
  const { files } = await buildRpms(t, ...specs);
  return { 'kept.rpm': files['kept.rpm'], 'spare.rpm': files['spare.rpm'] };
}
