// Stands in for apk, which Debian 12 does not package: the same two requests, and the same checks on the answers.
import assert from 'node:assert/strict';
import { createHash, verify } from 'node:crypto';
import { gunzipSync, inflateRawSync } from 'node:zlib';

import { get } from '../client.js';
import { unpackTar } from '../tar.js';
import { ARCHITECTURE, KEY_NAME } from './alpine-repository.js';

const GZIP_HEADER_BYTES = 10;
const GZIP_TRAILER_BYTES = 8;

export function splitGzipStreams(bytes) {
  if (bytes.length === 0) return [];
  const { engine } = inflateRawSync(bytes.subarray(GZIP_HEADER_BYTES), { info: true });
  const end = GZIP_HEADER_BYTES + engine.bytesWritten + GZIP_TRAILER_BYTES;
  return [bytes.subarray(0, end), ...splitGzipStreams(bytes.subarray(end))];
}

async function download(url) {
  const { status, complete, body } = await get(url);
  assert.deepEqual({ url, status, complete }, { url, status: 200, complete: true });
  return { size: body.length, streams: splitGzipStreams(body), files: await unpackTar(gunzipSync(body)) };
}

function parseFields(text, separator) {
  return Object.fromEntries(text.split('\n').map((line) => line.split(separator)));
}

/** An index's gzip streams, the files in it, and its records with their fields in order. */
export async function readApkIndex(folderUrl) {
  const index = await download(`${folderUrl}/APKINDEX.tar.gz`);
  const records = index.files.get('APKINDEX').toString().split('\n\n').slice(0, -1);
  return { ...index, records: records.map((text) => parseFields(text, /:(.*)/s)) };
}

/** Does what `apk add` does without a cache. Returns the version that it would have installed. */
export async function apkAdd(repositoryUrl, name, publicKey) {
  const folder = `${repositoryUrl}/${ARCHITECTURE}`;
  const index = await readApkIndex(folder);
  const signature = index.files.get(`.SIGN.RSA256.${KEY_NAME}`);
  assert.ok(verify('sha256', index.streams[1], publicKey, signature), 'the index has a valid signature');
  const record = index.records.find(({ P }) => P === name);
  assert.ok(record, `the index lists ${name}`);

  const { size, streams, files } = await download(`${folder}/${name}-${record.V}.apk`);
  const [, control, data] = streams;
  assert.equal(size, Number(record.S));
  assert.equal(`Q1${createHash('sha1').update(control).digest('base64')}`, record.C);
  const { datahash } = parseFields(files.get('.PKGINFO').toString(), ' = ');
  assert.equal(createHash('sha256').update(data).digest('hex'), datahash);
  return files.get(`usr/share/${name}/version`).toString();
}
