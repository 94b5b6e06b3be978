import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { run } from '../processes.js';
import { scratchDir } from '../scratch.js';

/** A new key, exported by gpg to `file`. `verify` fails unless this key made the detached signature. */
export async function gpgKey(t, { algorithm = 'rsa2048', passphrase = '' } = {}) {
  const dir = scratchDir(t);
  const options = { cwd: dir, env: { HOME: dir, GNUPGHOME: dir } };
  const gpg = (...args) =>
    run(['gpg', '--batch', '--pinentry-mode=loopback', '--passphrase', passphrase, ...args], options);
  // Otherwise gpg spends seconds on choosing how hard to hash the passphrase.
  writeFileSync(join(dir, 'gpg-agent.conf'), 's2k-count 65536\n');
  const [file, publicFile] = [join(dir, 'private.asc'), join(dir, 'public.asc')];
  try {
    await gpg('--quick-generate-key', 'Test packages', algorithm, 'sign', 'never');
    await gpg('--armor', '--output', file, '--export-secret-keys');
    await gpg('--armor', '--output', publicFile, '--export');
  } finally {
    await run(['gpgconf', '--kill', 'gpg-agent'], options);
  }
  return {
    file,
    publicFile,
    verify(signature, bytes) {
      writeFileSync(join(dir, 'signed.asc'), signature);
      writeFileSync(join(dir, 'signed'), bytes);
      return gpg('--no-autostart', '--verify', 'signed.asc', 'signed');
    },
  };
}
