// Valid uploads that other requests build on. Each gives the path of what it made.
import { publishDocument } from '#support/npm/packages.js';

import { CONTENT, IMAGE, JSON_TYPE, packageOf, SHA256 } from './samples.js';

export const inRepository = (name, path) =>
  `/api/v1/${name.split('-')[1].replace(/quarantine|spare/, 'remote')}/${name}/${path}`;

export const uploadOf = ({ body, mediaType }) => ({ body, headers: { 'content-type': mediaType } });

export const BUCKET_UPLOAD = {
  body: CONTENT,
  headers: {
    'x-artifact-version': '1.0.0',
    'x-artifact-digest': `sha256:${SHA256}`,
    'x-uploaded-by': 'builder',
    'x-provenance-source': 'pipeline',
  },
};

export async function putFile(trial, path, options = { body: CONTENT }) {
  await trial.send('PUT', path, options);
  return path;
}

export async function pushBlobs(trial, base = `/v2/docker-local/${trial.name}`) {
  for (const { body, digest } of IMAGE.blobs)
    await trial.send('POST', `${base}/blobs/uploads/?digest=${digest}`, { body });
  return base;
}

/** With the tag `v1`. */
export async function pushImage(trial, base) {
  base = await pushBlobs(trial, base);
  await trial.send('PUT', `${base}/manifests/v1`, uploadOf(IMAGE));
  return base;
}

export async function startUpload(trial) {
  const base = `/v2/docker-local/${trial.name}/blobs/uploads/`;
  return base + (await trial.send('POST', base))?.headers['docker-upload-uuid'];
}

export async function publicationOf(name, version) {
  return {
    body: JSON.stringify(publishDocument(await packageOf(name, version), 'next')),
    headers: JSON_TYPE,
  };
}

/** Version 1.0.0, with the tag `next`. */
export async function publish(trial) {
  return putFile(trial, `/npm/${trial.name}`, await publicationOf(trial.name));
}

/** What npm reads before it changes a package: `text`, and the path to send that back to. */
export async function publishAndRead(trial) {
  const path = await publish(trial);
  const text = (await trial.get(`${path}?write=true`))?.text ?? '{}';
  const [, revision = '0'] = /"_rev":"([^"]*)"/.exec(text) ?? [];
  return { text, path, revision };
}
