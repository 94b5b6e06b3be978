// Documents that a client sends. What is accepted has to be readable afterwards.
import { ABBREVIATED } from '#support/npm/packages.js';
import { indexOf } from '#support/oci/image-client.js';
import { passwordOf } from '#support/users.js';

import { mutateJson, mutateMarkup, mutatePlainText } from '../mutations/documents.js';
import { mutateHeader } from '../mutations/text.js';
import { isSuccess } from '../trial.js';
import { apkOf, npmTarballOf, rpmOf } from './archives.js';
import { inRepository, publicationOf, publish, publishAndRead, pushImage, putFile } from './hosted.js';
import { FORM, FORM_TYPE, IMAGE, mavenMetadataOf, packageOf, SHA256, SIGNATURE } from './samples.js';

/** A parser's refusals. Any other status comes from before or after it. */
const REFUSALS = [400, 413];

/** Sends a document, and runs `afterwards(response)` if it is accepted. */
async function upload(trial, path, options, afterwards = () => {}) {
  const response = await trial.send(options.method ?? 'PUT', path, options);
  if (!isSuccess(response)) return REFUSALS.includes(response?.status) ? false : undefined;
  await afterwards(response);
  return true;
}

async function readJsonBack(trial, path, headers) {
  const response = await trial.readBack(path, headers);
  try {
    return isSuccess(response) ? JSON.parse(response.text) : undefined;
  } catch {
    trial.faults.push(`what was accepted is no longer JSON at ${path}`);
  }
}

async function readPackageBack(trial) {
  const path = `/npm/${trial.name}`;
  await readJsonBack(trial, path, { accept: ABBREVIATED });
  await trial.readBack(path, { accept: 'application/octet-stream' });
  // As `npm deprecate` does.
  const packument = await trial.readBack(`${path}?write=true`);
  if (!isSuccess(await trial.send('PUT', path, { body: packument?.text })))
    trial.faults.push('the packument of what was accepted is refused when it is sent back');
}

/** The revision and the dates differ from run to run, and would make the mutations differ too. */
async function packumentToChange(trial) {
  const { path, revision } = await publishAndRead(trial);
  const { manifest, dist } = await packageOf(trial.name);
  const versions = { '1.0.0': { ...manifest, dist, deprecated: 'Use another' } };
  const text = JSON.stringify({ name: trial.name, 'dist-tags': { latest: '1.0.0' }, versions });
  return { path, revision, body: trial.mutate(mutateJson, text) };
}

async function pushManifest(trial, { body, mediaType }) {
  const base = await pushImage(trial);
  const headers = trial.dice.percent(70) ? { 'content-type': mediaType } : {};
  return upload(
    trial,
    `${base}/manifests/v2`,
    { body: trial.mutate(mutateJson, String(body)), headers },
    async (response) => {
      await trial.readBack(`${base}/manifests/v2`);
      await readJsonBack(trial, `${base}/referrers/${IMAGE.digest}`);
      await trial.send('DELETE', `${base}/manifests/${response.headers['docker-content-digest']}`);
    },
  );
}

const UPLOADS = {
  'RPM package'(trial) {
    const folder = inRepository('rpm-local', trial.name);
    return upload(trial, `${folder}/kit.rpm`, { body: rpmOf(trial) }, () =>
      trial.readBack(`${folder}/repodata/repomd.xml`),
    );
  },

  async 'Alpine package'(trial) {
    const folder = inRepository('alpine-local', `${trial.name}/x86_64`);
    return upload(trial, `${folder}/kit-1.0-r0.apk`, { body: await apkOf(trial) }, () =>
      trial.readBack(`${folder}/APKINDEX.tar.gz`),
    );
  },

  async 'npm publish'(trial) {
    const body = trial.mutate(mutateJson, (await publicationOf(trial.name)).body);
    return upload(trial, `/npm/${trial.name}`, { body }, () => readPackageBack(trial));
  },

  async 'npm tarball'(trial) {
    const body = await npmTarballOf(trial, (await packageOf(trial.name)).manifest);
    return upload(trial, `/npm/${trial.name}`, { body }, () => readPackageBack(trial));
  },

  async 'npm deprecate'(trial) {
    const { path, body } = await packumentToChange(trial);
    return upload(trial, path, { body }, () => readJsonBack(trial, path));
  },

  async 'npm unpublish'(trial) {
    const { path, revision, body } = await packumentToChange(trial);
    return upload(trial, `${path}/-rev/${revision}`, { body }, () => trial.get(path));
  },

  async 'npm dist-tag'(trial) {
    await publish(trial);
    const tags = `/npm/-/package/${trial.name}/dist-tags`;
    const body = trial.mutate(mutatePlainText, '"1.0.0"\n');
    // It is taken as the name of a version, so the refusal is that there is none such.
    const isAccepted = isSuccess(await trial.send('PUT', `${tags}/latest`, { body }));
    await readJsonBack(trial, tags);
    return isAccepted;
  },

  'npm login'(trial) {
    const login = JSON.stringify({ name: 'admin', password: passwordOf('admin'), type: 'user', roles: [] });
    return upload(trial, '/npm/-/user/org.couchdb.user:admin', { body: trial.mutate(mutateJson, login) });
  },

  'OCI manifest': (trial) => pushManifest(trial, SIGNATURE),
  'OCI index': (trial) => pushManifest(trial, indexOf([IMAGE], { subject: IMAGE, annotations: { a: 'b' } })),

  'Maven metadata'(trial) {
    const path = inRepository('maven-local', `org/${trial.name}/maven-metadata.xml`);
    const body = trial.mutate(mutateMarkup, mavenMetadataOf(trial.name));
    // Without a plugin in it, nothing is kept.
    return upload(trial, path, { body }, () => trial.get(path));
  },

  async 'Maven checksum'(trial) {
    const jar = await putFile(trial, `/maven/org/${trial.name}/1/${trial.name}-1.jar`);
    return upload(trial, `${jar}.sha256`, { body: trial.mutate(mutatePlainText, `${SHA256}  a.jar\n`) });
  },

  'multipart form'(trial) {
    const path = inRepository('generic-local', `${trial.name}/a.txt`);
    const [type, body] = trial.dice.percent(20)
      ? [trial.mutate(mutateHeader, FORM_TYPE), FORM]
      : [FORM_TYPE, trial.mutate(mutatePlainText, FORM)];
    return upload(trial, path, { method: 'POST', body, headers: { 'content-type': type } }, () =>
      trial.readBack(path),
    );
  },

  'Karapace registry'(trial) {
    const registry = JSON.stringify({
      entries: { 'kit@latest': { env_id: SHA256, pushed_at: '2020-01-01' } },
    });
    return upload(trial, '/karapace/registry', { body: trial.mutate(mutateJson, registry) }, () =>
      readJsonBack(trial, '/karapace/registry'),
    );
  },
};

export const UPLOAD_TARGETS = Object.entries(UPLOADS).map(([name, run]) => ({
  name: `uploaded ${name}`,
  run,
}));
