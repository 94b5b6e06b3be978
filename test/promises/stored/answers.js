// What is kept of a response, in a form that can be stored as JSON and compared.
import { gunzipSync } from 'node:zlib';

import { hexDigest } from '#support/scripted-upstream.js';

const CONTENT_HEADERS = ['content-type', 'content-encoding'];

/** These come from what is stored beside the bytes. A copy that is not stale has kept its tie to its upstream. */
const STORED_HEADERS = [
  'etag',
  'last-modified',
  'link',
  'content-range',
  'docker-content-digest',
  'oci-filters-applied',
  'x-sha256',
  'x-checksum-sha1',
  'x-artifact-digest',
  'x-artifact-version',
  'x-artifact-source',
  'x-artifact-stale',
];

/** Short text is kept beside its hash, so that a failure shows what has changed. */
const MAX_TEXT_SIZE = 2048;
const isShortText = (body) => body.length <= MAX_TEXT_SIZE && /^[\t\n -~]*$/.test(body.toString('latin1'));

/**
 * Asks for a read, `{ path, headers?, isDerived? }`. A later Larder may make a derived document again, with new
 * validators and another zlib, so only its content counts. A date after `recordedAt` is left out: it is just the
 * time of the request, which Larder sends for what has no date.
 */
export async function answerTo(larder, { path, headers: asked, isDerived }, recordedAt) {
  const { status, complete, headers, body: sent } = await larder.send('GET', path, { headers: asked });
  const body = complete && headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
  if (Date.parse(headers['last-modified']) > Date.parse(recordedAt)) delete headers['last-modified'];
  const names = [...CONTENT_HEADERS, ...(isDerived ? [] : STORED_HEADERS)].filter((name) => name in headers);
  return {
    status,
    complete,
    headers: Object.fromEntries(names.map((name) => [name, headers[name]])),
    size: body.length,
    sha256: hexDigest(body),
    ...(isShortText(body) && { text: body.toString() }),
  };
}
