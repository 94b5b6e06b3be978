// Documents that an upstream sends. Each is asked for in the forms that Larder makes of it, and for a file that it lists.
import { textsOf } from '#support/maven/repository.js';
import { ABBREVIATED } from '#support/npm/packages.js';
import { indexOf } from '#support/oci/image-client.js';
import { SIMPLE_JSON } from '#support/pypi.js';
import { digestOf, OCI_INDEX } from '#support/scripted-registry.js';

import { mutateJson, mutateMarkup, mutatePlainText, mutateYaml } from '../mutations/documents.js';
import { isSuccess } from '../trial.js';
import { responseOf, UPSTREAM } from '../upstream.js';
import { inRepository } from './hosted.js';
import {
  CONTENT,
  helmIndexOf,
  IMAGE,
  mavenMetadataOf,
  packageOf,
  packumentOf,
  PYPI_PROJECTS,
  pypiHtmlOf,
  pypiJsonOf,
  SHA256,
  SIGNATURE,
} from './samples.js';

/** Larder refuses what an upstream sent with a 502, or once it has begun to answer, by cutting the connection. */
export function verdictOf(response) {
  if (isSuccess(response)) return true;
  return response?.status === 502 || !response?.isComplete ? false : undefined;
}

/** Asks for each `[path, headers]` in turn. The first decides, and the rest are asked only if it succeeds. */
async function ask(trial, first, ...rest) {
  const verdict = verdictOf(await trial.get(...first));
  if (verdict) for (const request of rest) await trial.get(...request);
  return verdict;
}

const anyRemote = ({ dice }, format) => inRepository(`${format}-${dice.pick(['virtual', 'quarantine'])}`, '');

function askProject(trial, page) {
  const { name } = trial;
  trial.offer(`/simple/${name}/`, page);
  for (const file of [`${name}.tar.gz`, `${name}-1.tar.gz`]) trial.offer(`/packages/${file}`, CONTENT);
  const base = anyRemote(trial, 'pypi');
  const path = `${base}simple/${name}/`;
  return ask(trial, [path], [path, { accept: SIMPLE_JSON }], [`${base}files/${name}/${name}-1.tar.gz`]);
}

/** A remote passes a list on, and a virtual repository merges it. */
function askList(trial, path, list, query) {
  trial.offer(`/v2/${trial.name}/${path}`, trial.mutate(mutateJson, list));
  return ask(
    trial,
    [`/v2/docker-remote/${trial.name}/${path}`],
    [`/v2/docker-virtual/${trial.name}/${path}?${query}`],
  );
}

/**
 * A signed index is passed on whatever it holds, and read only for the digest of a file that it lists. The upstream
 * sends the wrong bytes for that file, so they are refused if and only if the index was understood.
 */
async function isDigestFound(trial, repository, indexPath, index, filePath) {
  trial.offer(`/${trial.name}/${indexPath}`, index);
  trial.offer(`/${trial.name}/${filePath}`, `not the ${CONTENT}`);
  await trial.get(inRepository(repository, `${trial.name}/${indexPath}`));
  const verdict = verdictOf(await trial.get(inRepository(repository, `${trial.name}/${filePath}`)));
  return verdict === undefined ? undefined : !verdict;
}

const DOCUMENTS = {
  async packument(trial) {
    const pack = await packageOf(trial.name);
    trial.offer(`/${trial.name}`, trial.mutate(mutateJson, packumentOf(pack)));
    trial.offer(pack.path, pack.tarball);
    const path = anyRemote(trial, 'npm') + trial.name;
    const other = trial.dice.pick([
      [`${path}/latest`],
      [path.replace(trial.name, '-/package/$&/dist-tags')],
      [path, { accept: 'application/octet-stream' }],
    ]);
    const short = { accept: ABBREVIATED, 'accept-encoding': 'gzip' };
    return ask(trial, [path], [path, short], [`${path}/-/${trial.name}-1.0.0.tgz`], other);
  },

  'PyPI JSON': (trial) => askProject(trial, trial.mutate(mutateJson, pypiJsonOf(trial.name))),
  'PyPI HTML': (trial) => askProject(trial, trial.mutate(mutateMarkup, pypiHtmlOf(trial.name))),

  'PyPI list of projects'(trial) {
    const html = '<html><body><a href="a/">a</a><a href="/simple/b-c/">B_c</a></body></html>';
    trial.offer(
      '/simple/',
      trial.round % 2 ? trial.mutate(mutateJson, PYPI_PROJECTS) : trial.mutate(mutateMarkup, html),
    );
    const path = `${anyRemote(trial, 'pypi')}simple/`;
    return ask(trial, [path], [path, { accept: SIMPLE_JSON }]);
  },

  'Helm index'(trial) {
    const { name } = trial;
    trial.offer('/index.yaml', trial.mutate(mutateYaml, helmIndexOf(name)));
    trial.offer(`/${name}-1.0.0.tgz`, CONTENT);
    const base = anyRemote(trial, 'helm');
    return ask(trial, [`${base}index.yaml`], [`${base}charts/${name}/1.0.0/${name}-1.0.0.tgz`]);
  },

  async 'Maven metadata'(trial) {
    const { name } = trial;
    const xml = trial.mutate(mutateMarkup, mavenMetadataOf(name));
    const [list, snapshot] = [`org/${name}/maven-metadata.xml`, `org/${name}/2.0-SNAPSHOT/`];
    for (const path of [list, `${snapshot}maven-metadata.xml`]) trial.offer(`/${path}`, xml);
    // With a hosted version too, the two lists have to be merged.
    await trial.send('PUT', `/maven/org/${name}/3/${name}-3.jar`, { body: CONTENT });
    const merged = await trial.get(`/maven/${list}`);
    await trial.get(`/maven/${snapshot}${name}-2.0-SNAPSHOT.jar`);
    await trial.get(inRepository('maven-quarantine', list));
    // A list that cannot be read is left out of the merge.
    return textsOf(merged?.text ?? '', 'version').some((version) => version !== '3');
  },

  'repomd.xml'(trial) {
    const xml = `<repomd><data type="primary"><checksum type="sha256">${SHA256}</checksum>
<location href="repodata/primary.xml"/><size>7</size></data></repomd>`;
    return isDigestFound(
      trial,
      'rpm-remote',
      'repodata/repomd.xml',
      trial.mutate(mutateMarkup, xml),
      'repodata/primary.xml',
    );
  },

  Release(trial) {
    const text = `Suite: a\nMD5Sum:\n ${'0'.repeat(32)} 7 main/Packages\nSHA256:\n ${SHA256} 7 main/Packages\n`;
    const path = `dists/a/${trial.dice.pick(['Release', 'InRelease'])}`;
    return isDigestFound(
      trial,
      'deb-remote',
      path,
      trial.mutate(mutatePlainText, text),
      'dists/a/main/Packages',
    );
  },

  'tag list': (trial) =>
    askList(trial, 'tags/list', '{"name":"other","tags":["v1","V2","latest"]}', 'n=1&last=a'),

  referrers(trial) {
    const { manifests } = JSON.parse(indexOf([SIGNATURE, IMAGE]).body);
    const list = {
      mediaType: OCI_INDEX,
      manifests: manifests.map((each) => ({ ...each, artifactType: 'a/b' })),
    };
    return askList(trial, `referrers/${IMAGE.digest}`, JSON.stringify(list), 'artifactType=a/b');
  },

  /** A pull passes any manifest on. It is judged when an index that names it is pushed, and it has to be copied. */
  async manifest(trial) {
    const base = `/v2/${trial.name}`;
    const body = Buffer.from(trial.mutate(mutateJson, String(SIGNATURE.body)));
    const manifest = { body, digest: digestOf(body), mediaType: SIGNATURE.mediaType };
    const headers = { 'docker-content-digest': manifest.digest };
    for (const reference of ['v1', manifest.digest])
      trial.offer(`${base}/manifests/${reference}`, body, headers);
    for (const blob of SIGNATURE.blobs) trial.offer(`${base}/blobs/${blob.digest}`, blob.body);
    await ask(trial, [`${base}/manifests/v1`], [`${base}/blobs/sha256:${SHA256}`]);
    return isSuccess(await trial.send('PUT', `${base}/manifests/v2`, { body: indexOf([manifest]).body }));
  },

  'token reply'(trial) {
    const reply = '{"token":"a.b.c","expires_in":300,"issued_at":"2020-01-01T00:00:00Z"}';
    const challenge = { 'www-authenticate': `Bearer realm="${UPSTREAM}/token"` };
    trial.offer('/token', trial.mutate(mutateJson, reply));
    trial.offerRaw(`/v2/${trial.name}/tags/list`, responseOf('', challenge, 401), responseOf('{"tags":[]}'));
    const path = `/v2/docker-remote/${trial.name}/tags/list`;
    return ask(trial, [path], [path]);
  },
};

export const UPSTREAM_DOCUMENT_TARGETS = Object.entries(DOCUMENTS).map(([name, run]) => ({
  name: `upstream ${name}`,
  run,
}));
