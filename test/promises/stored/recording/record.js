// Has a release fill a store on one backend, and notes what that release answers from a copy of it.
import assert from 'node:assert/strict';

import { answerTo } from '../answers.js';
import { HOUR, newPlace, serve, serveSnapshot } from '../serve.js';
import { SNAPSHOTS } from '../snapshots.js';
import { offerEverything } from './cached.js';
import { REBUILDS, uploadEverything } from './hosted.js';
import { checkedKinds } from './kinds.js';
import {
  beginUpload,
  DIE_AT_FIRST_DELETION,
  interruptCollection,
  logIn,
  putLooseBlob,
} from './unfinished.js';

/** Gives each read the `answer` of `larder`, which must be a success, and have the bytes of any earlier one. */
async function noteAnswers(larder, reads, recordedAt) {
  for (const read of Object.values(reads).flat()) {
    const answer = await answerTo(larder, read, recordedAt);
    assert.ok(answer.complete && answer.status < 300, `${read.path}: ${answer.status} ${answer.text}`);
    if (read.answer) assert.equal(answer.sha256, read.answer.sha256, `${read.path} differs in the copy`);
    read.answer = answer;
  }
}

/** Gives a fixture. `release` is `{ cli, storageDoc }`. Without `s3`, the backend is the filesystem. */
export async function record(t, { cli, storageDoc }, { setup, samples, s3 }) {
  const backend = s3 ? 's3' : 'filesystem';
  const place = newPlace(t, s3);
  const { proxy, reads: cachedReads } = await offerEverything(t, samples);

  const larder = await serve(t, setup, place, { cli, proxy });
  const reads = { ...cachedReads, ...(await uploadEverything(larder, samples)) };
  await noteAnswers(larder, reads);
  const unfinished = {
    upload: await beginUpload(larder),
    login: await logIn(larder, setup.user),
    pinned: await putLooseBlob(larder, 'hosted-docker/app'),
    condemned: await putLooseBlob(larder, 'hosted-garbage/app'),
  };
  assert.equal(await larder.stop(), 0);
  await interruptCollection(await serve(t, setup, place, { cli, proxy, preload: DIE_AT_FIRST_DELETION }));

  const archive = await SNAPSHOTS[backend].capture(place);
  const kinds = checkedKinds(backend, await SNAPSHOTS[backend].keysIn(archive), storageDoc);
  const snapshot = { backend, setup, archive, recordedAt: new Date().toISOString() };
  const copy = await serveSnapshot(t, snapshot, { now: Date.now() + HOUR, s3, cli });
  await noteAnswers(copy, reads, snapshot.recordedAt);
  return { ...snapshot, kinds, ...unfinished, rebuilds: REBUILDS, reads };
}
