// What clients and Larder itself may be in the middle of when it is stopped for an upgrade.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

import { blobOf } from '#support/oci/image-client.js';

import { imageClient, put } from './hosted.js';
import { baseOf } from './reads.js';

/** Garbage collection's shortest grace period, and a second for S3's coarse dates. */
const GRACE = 3_100;

export const DIE_AT_FIRST_DELETION = new URL('die-at-first-deletion.js', import.meta.url);

/** Sends two chunks of three. */
export async function beginUpload(larder) {
  const client = imageClient(larder, 'hosted-docker/app');
  const [chunks, rest] = [['The first chunk. ', 'The second chunk. '], 'The rest.'];
  let [location, sent] = [await client.startUpload(), ''];
  for (const chunk of chunks) {
    const { status, headers } = await client.sendChunk(location, Buffer.from(chunk), sent.length);
    assert.equal(status, 202);
    [location, sent] = [headers.location, sent + chunk];
  }
  return { image: `/v2/${client.name}`, location, sent, rest };
}

/** Uploads a blob that no manifest needs yet, so that only its pin keeps it. */
export async function putLooseBlob(larder, name) {
  const text = `A loose blob of ${name}`;
  await imageClient(larder, name).putBlob(blobOf(text));
  return { image: `/v2/${name}`, text };
}

export async function logIn(larder, user) {
  const registry = baseOf('hosted-npm');
  const { json } = await put(
    larder,
    `${registry}/-/user/org.couchdb.user:${user.name}`,
    JSON.stringify(user),
  );
  return { registry, token: json.token };
}

/** Leaves a collection's notice behind, on S3. `larder` must have been started with DIE_AT_FIRST_DELETION. */
export async function interruptCollection(larder) {
  await sleep(GRACE);
  const { status } = await larder.send('POST', '/api/v1/admin/gc?repository=hosted-garbage&grace=0');
  assert.equal(status, undefined, 'Larder should have died in the middle of the collection');
  await larder.kill();
}
