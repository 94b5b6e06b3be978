import { createPrivateKey, createPublicKey, type KeyObject, sign } from 'node:crypto';
import { basename } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { Tasks } from '../../common/documents/tasks.js';
import { StartupError, tooLargeToTake } from '../../common/errors.js';
import type { SigningKey } from '../../config/types.js';
import { type Indexing, sha256From } from '../generated-index.js';
import { MAX_CONTROL_SIZE, notAnApk } from './package.js';

const compress = promisify(gzip);

export const APKINDEX = 'APKINDEX.tar.gz';
const TAR_END_SIZE = 1024;
/** With `.SIGN.RSA256.` before it and `.pub` after it, the name has to fit a tar header. */
const KEY_NAME = /^[\w.@+-]{1,80}$/;

const MAX_INDEX_SIZE = 128 * 1024 * 1024;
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

const packages = new Tasks<typeof import('./record.js')>(new URL('./record.js', import.meta.url), {
  mayExpand: true,
});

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
    const head = upload.head(MAX_CONTROL_SIZE);
    const { record, dataStart, dataHash } = await packages.run('makeRecord', [head], {
      path,
      size: upload.size,
    });
    if (dataHash !== (await sha256From(upload, dataStart)))
      throw notAnApk('its data does not match the datahash in .PKGINFO');
    return [record];
  },
  async build(entries, root, key) {
    const records = [];
    let size = 0;
    for await (const { record } of entries.read()) {
      if ((size += record.length) > MAX_INDEX_SIZE) throw tooLargeToTake('The index', MAX_INDEX_SIZE);
      records.push(record);
    }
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

async function tarOf(files: Record<string, Buffer>): Promise<Buffer> {
  const archive = (await import('tar-stream')).pack();
  for (const [name, bytes] of Object.entries(files))
    archive.entry({ name, mode: 0o644, mtime: new Date(0), uname: 'root', gname: 'root' }, bytes);
  archive.finalize();
  return buffer(archive);
}
