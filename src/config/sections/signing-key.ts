import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf, systemCode } from '../../common/errors.js';
import { InvalidValue } from '../errors.js';
import type { Section } from '../section.js';
import type { SigningKey } from '../types.js';
import { parseText, parseVerbatim } from '../values/simple.js';

const MAX_KEY_FILE_SIZE = 1024 * 1024;

/** `folder` is where a relative path starts. */
export function readSigningKey(repository: Section, folder: string): SigningKey | undefined {
  const key = repository.value('signing_key', (text) => readKeyFile(text, folder));
  const passphrase = repository.value('signing_passphrase', parseVerbatim);
  if (passphrase !== undefined && !key && !repository.isInvalid('signing_key')) {
    repository.problem('is set, but signing_key is not. Set that too, or remove this.', 'signing_passphrase');
  }
  return key && { ...key, passphrase };
}

function readKeyFile(written: string, folder: string): SigningKey {
  if (written.includes('-----BEGIN'))
    throw new InvalidValue("holds a key. Write the path of the key's file.");
  const file = resolve(folder, parseText(written));
  try {
    if (statSync(file).size <= MAX_KEY_FILE_SIZE) return { file, text: readFileSync(file, 'utf8') };
  } catch (error) {
    throw new InvalidValue(
      `cannot be read (${systemCode(error) ?? messageOf(error)}). A relative path starts beside the config.`,
    );
  }
  throw new InvalidValue('is larger than 1 MiB, and so is no key. Name the private key.');
}
