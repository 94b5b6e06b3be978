/** What an index says of one package. This runs on another thread. */
import { LarderError } from '../../common/errors.js';
import { type Apk, notAnApk, readApk } from './package.js';

/** The index's letter for each key of `.PKGINFO`, in apk's own order. */
const OPTIONAL_FIELDS = {
  o: 'origin',
  m: 'maintainer',
  t: 'builddate',
  c: 'commit',
  k: 'provider_priority',
  D: 'depend',
  p: 'provides',
  i: 'install_if',
};
/** When these repeat they make one list. Of any other key, the last counts. */
const LIST_KEYS = ['depend', 'provides', 'install_if'];
/** apk stops reading an index at a line that overfills its buffer, which would hide every later package. */
const MAX_VALUE_SIZE = 64 * 1024;

export function makeRecord(
  [head = Buffer.alloc(0)]: Buffer[],
  upload: { path: readonly string[]; size: number },
): { record: Buffer; dataStart: number; dataHash: string } {
  const apk = readApk(head);
  return {
    record: recordOf(apk, upload.path, upload.size),
    dataStart: apk.dataStart,
    dataHash: valueOf(apk, 'datahash'),
  };
}

function recordOf(apk: Apk, path: readonly string[], size: number): Buffer {
  const [name, version, arch] = ['pkgname', 'pkgver', 'arch'].map((key) => valueOf(apk, key));
  if (!name || !version || !arch) throw notAnApk('its .PKGINFO has no pkgname, pkgver or arch');
  const folder = path.at(-2) ?? '';
  if (
    path.at(-1) !== `${name}-${version}.apk` ||
    !/^[\w-]+$/.test(folder) ||
    (arch !== 'noarch' && folder !== arch)
  ) {
    const place = `${arch === 'noarch' ? '{architecture}' : arch}/${name}-${version}.apk`;
    throw new LarderError(
      'INVALID_REQUEST',
      `apk would not find this package there; its path must end in ${place}`,
    );
  }
  // A noarch package is listed under its folder's architecture, as abuild does, since apk 3 builds its URL from that.
  const required = {
    C: apk.checksum,
    P: name,
    V: version,
    A: folder,
    S: size,
    I: valueOf(apk, 'size') || 0,
  };
  const described = { T: valueOf(apk, 'pkgdesc'), U: valueOf(apk, 'url'), L: valueOf(apk, 'license') };
  const optional = Object.entries(OPTIONAL_FIELDS)
    .map(([letter, key]) => [letter, valueOf(apk, key)])
    .filter(([, value]) => value);
  return Buffer.from(
    `${[...Object.entries({ ...required, ...described }), ...optional].map((field) => field.join(':')).join('\n')}\n\n`,
  );
}

function valueOf({ fields }: Apk, key: string): string {
  const values = fields.filter(([each]) => each === key).map(([, value]) => value);
  const value = LIST_KEYS.includes(key) ? values.join(' ') : (values.at(-1) ?? '');
  if (Buffer.byteLength(value) > MAX_VALUE_SIZE) throw notAnApk(`its ${key} is longer than 64 KiB`);
  return value;
}
