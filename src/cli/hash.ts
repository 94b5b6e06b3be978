import { randomBytes } from 'node:crypto';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { hashPassword } from '../access/passwords.js';
import { digestOf } from '../common/digest.js';
import { StartupError } from '../common/errors.js';
import { fitsInHeader } from '../config/values/secrets.js';

/** Prints what the config takes in place of a password or token. The secret is never an argument, which others could see. */
export async function hash({ token, generate }: { token?: boolean; generate?: boolean }): Promise<void> {
  const secret = generate
    ? randomBytes(32).toString('base64url')
    : await readSecret(token ? 'Token' : 'Password');
  if (secret.trim() === '')
    throw new StartupError('There is nothing to hash; type the secret, or pipe it in.');
  if (/[\r\n]/.test(secret)) throw new StartupError('That is more than one line; give the secret alone.');
  if (token && !fitsInHeader(secret))
    throw new StartupError('A token is sent in a header, so it must be ASCII without spaces.');
  if (generate)
    process.stderr.write(`The ${token ? 'token' : 'password'}, which is shown only now: ${secret}\n`);
  process.stdout.write(`${token ? digestOf(Buffer.from(secret.trim())) : await hashPassword(secret)}\n`);
}

async function readSecret(label: string): Promise<string> {
  if (!process.stdin.isTTY) return (await text(process.stdin)).replace(/\r?\n$/, '');
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const prompt = createInterface({ input: process.stdin, output: unseen, terminal: true });
  prompt.on('SIGINT', () => process.exit(130));
  process.stderr.write(`${label}: `);
  // Ctrl-D closes the prompt without a line.
  const secret = await new Promise<string>((resolve) => {
    prompt.once('line', resolve).once('close', () => resolve(''));
  });
  prompt.close();
  process.stderr.write('\n');
  return secret;
}
