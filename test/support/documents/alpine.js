// Alpine packages whose .PKGINFO has a chosen size.
import { buildApk } from '../os-packages/alpine-repository.js';
import { KiB, noise, PROSE } from './fill.js';

/** The tar header and the usual fields take the rest. */
const roomIn = (size) => Math.max(100, size - 2 * KiB);
const LONG_FIELDS = ['pkgdesc', 'url', 'license', 'origin', 'maintainer', 'commit', 'depend', 'provides'];

/** What does not fit the 64 KiB of a field is in a key that no index lists. */
export async function apkPackage(size, pkgname = 'big') {
  const lines = Array.from({ length: Math.floor(roomIn(size) / 50) }, (_, n) =>
    `so:lib${n}.so.1=1.0`.padEnd(38, '0'),
  );
  const fields = { pkgname, pkgdesc: PROSE, provides: lines.slice(0, 1500), replaces: lines.slice(1500) };
  return (await buildApk(fields)).bytes;
}

export async function apkOfEmptyLines(size) {
  return (await buildApk({ pkgname: 'big', a: Array(Math.floor(roomIn(size) / 5)).fill('') })).bytes;
}

/** It takes just under 512 KiB in an index, and hardly compresses. */
export async function apkOfNoise(pkgname) {
  const fields = LONG_FIELDS.map((field) => [field, noise(pkgname + field, 64 * KiB - 32)]);
  return (await buildApk({ pkgname, ...Object.fromEntries(fields) })).bytes;
}
