// The keys that a config can name. They are made for each run, so that none is committed, and with Node alone.
import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { generateKey } from 'openpgp';

export const PASSPHRASE = 'passphrase';

const hex = (text) => Buffer.from(text, 'hex');

/** One DER element, of less than 64 KiB. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

/** A self-signed certificate for 127.0.0.1 (RFC 5280). Node can read one, but has no call that makes one. */
function makeCertificate() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const sequence = (...parts) => der(0x30, ...parts);
  const ed25519 = sequence(hex('06032b6570'));
  const commonName = sequence(der(0x31, sequence(hex('0603550403'), der(0x0c, Buffer.from('larder')))));
  const validity = sequence(
    der(0x17, Buffer.from('200101000000Z')),
    der(0x18, Buffer.from('99991231235959Z')),
  );
  const loopbackAsAltName = sequence(hex('0603551d11'), der(0x04, sequence(der(0x87, hex('7f000001')))));
  const [version3, serial] = [der(0xa0, hex('020102')), hex('020101')];
  const signed = sequence(
    ...[version3, serial, ed25519, commonName, validity, commonName],
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(loopbackAsAltName)),
  );
  const certificate = sequence(signed, ed25519, der(0x03, hex('00'), sign(null, signed, privateKey)));
  return {
    cert: new X509Certificate(certificate).toString(),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}

export const CERTIFICATE = makeCertificate();

const FILES = {
  'tls.crt': CERTIFICATE.cert,
  'tls.key': CERTIFICATE.key,
  'alpine.rsa': generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase: PASSPHRASE,
  }),
  'rpm.asc': (await generateKey({ userIDs: [{ name: 'Test packages' }] })).privateKey,
};

export function writeKeys(dir) {
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(dir, name), text);
}
