import { createPrivateKey, createPublicKey, type KeyObject, sign } from 'node:crypto';
import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { LarderError, StartupError } from '../../common/errors.js';
import type { SigningKey } from '../../config/types.js';
import type { Indexing } from '../generated-index.js';
import { type Apk, notAnApk, readApk } from './package.js';

const compress = promisify(gzip);

export const APKINDEX = 'APKINDEX.tar.gz';
const TAR_END_SIZE = 1024;
/** With `.SIGN.RSA256.` before it and `.pub` after it, the name has to fit a tar header. */
const KEY_NAME = /^[\w.@+-]{1,80}$/;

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
const ARCHITECTURES = [
  'aarch64',
  'armhf',
  'armv7',
  'loongarch64',
  'ppc64le',
  'riscv64',
  's390x',
  'x86',
  'x86_64',
];

/** apk looks for this name in `/etc/apk/keys`. */
export function publicKeyName({ file }: SigningKey): string {
  return `${basename(file)}.pub`;
}

export function unlockKey({ file, text, passphrase }: SigningKey): KeyObject {
  if (!KEY_NAME.test(basename(file)))
    throw new StartupError(`The name of ${file} may have up to 80 letters, digits and . _ @ + -; rename it.`);
  try {
    const key = createPrivateKey({ key: text, passphrase: passphrase ?? '' });
    if (key.asymmetricKeyType === 'rsa') return key;
  } catch {
    // OpenSSL's reasons would not help.
  }
  throw new StartupError(
    `Cannot sign with ${file}; it must be an RSA private key in PEM, with signing_passphrase if it has one.`,
  );
}

/** Each folder's index lists the packages directly in it, which is where apk looks for them. */
export const indexing: Indexing = {
  isRecursive: false,
  isDefaultRoot: (root) => ARCHITECTURES.includes(root.join('/')),
  partAt: (path) => (path.at(-1) === APKINDEX ? { root: path.slice(0, -1), name: APKINDEX } : undefined),
  publicKeyAt(path, key) {
    if (path.join('/') !== publicKeyName(key)) return undefined;
    return Buffer.from(createPublicKey(unlockKey(key)).export({ type: 'spki', format: 'pem' }));
  },
  async inspect(upload, path) {
    const apk = await readApk(upload);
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
      S: upload.size,
      I: valueOf(apk, 'size') || 0,
    };
    const described = { T: valueOf(apk, 'pkgdesc'), U: valueOf(apk, 'url'), L: valueOf(apk, 'license') };
    const optional = Object.entries(OPTIONAL_FIELDS)
      .map(([letter, key]) => [letter, valueOf(apk, key)])
      .filter(([, value]) => value);
    return Buffer.from(
      `${[...Object.entries({ ...required, ...described }), ...optional].map((field) => field.join(':')).join('\n')}\n\n`,
    );
  },
  async build(entries, root, key) {
    const records = [];
    for await (const { record } of entries.read()) records.push(record);
    const index = await compress(
      await tarOf({ DESCRIPTION: Buffer.from(root.join('/')), APKINDEX: Buffer.concat(records) }),
    );
    if (!key) return { current: { [APKINDEX]: index } };
    const signature = await tarOf({
      [`.SIGN.RSA256.${publicKeyName(key)}`]: sign('sha256', index, unlockKey(key)),
    });
    // Without its end, the signature's archive runs on into the index's.
    return {
      current: { [APKINDEX]: Buffer.concat([await compress(signature.subarray(0, -TAR_END_SIZE)), index]) },
    };
  },
};

function valueOf({ fields }: Apk, key: string): string {
  const values = fields.filter(([each]) => each === key).map(([, value]) => value);
  const value = LIST_KEYS.includes(key) ? values.join(' ') : (values.at(-1) ?? '');
  if (Buffer.byteLength(value) > MAX_VALUE_SIZE) throw notAnApk(`its ${key} is longer than 64 KiB`);
  return value;
}

async function tarOf(files: Record<string, Buffer>): Promise<Buffer> {
  const archive = (await import('tar-stream')).pack();
  for (const [name, bytes] of Object.entries(files))
    archive.entry({ name, mode: 0o644, mtime: new Date(0), uname: 'root', gname: 'root' }, bytes);
  archive.finalize();
  return buffer(archive);
}
