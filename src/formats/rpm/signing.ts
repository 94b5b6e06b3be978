import type { PrivateKey } from 'openpgp';
import { messageOf, StartupError } from '../../common/errors.js';
import type { SigningKey } from '../../config/types.js';

export async function unlockKey({ file, text, passphrase }: SigningKey): Promise<PrivateKey> {
  const { decryptKey, readPrivateKey } = await import('openpgp');
  try {
    const privateKey = await readPrivateKey({ armoredKey: text });
    await privateKey.getSigningKey();
    if (privateKey.isDecrypted()) return privateKey;
    if (passphrase === undefined) throw new Error('it needs a signing_passphrase');
    return await decryptKey({ privateKey, passphrase });
  } catch (error) {
    throw new StartupError(
      `Cannot sign with ${file} (${messageOf(error)}); it must be what \`gpg --armor --export-secret-keys\` writes.`,
    );
  }
}

/** The detached signature and the public key, both in ASCII armour. */
export async function signRepomd(
  repomd: Buffer,
  key: SigningKey,
): Promise<{ signature: Buffer; publicKey: Buffer }> {
  const { createMessage, sign } = await import('openpgp');
  const privateKey = await unlockKey(key);
  // rpm's own OpenPGP parser knows no notations.
  const config = { nonDeterministicSignaturesViaNotation: false };
  const signature: unknown = await sign({
    message: await createMessage({ binary: repomd }),
    signingKeys: privateKey,
    detached: true,
    config,
  });
  return { signature: Buffer.from(String(signature)), publicKey: Buffer.from(privateKey.toPublic().armor()) };
}
