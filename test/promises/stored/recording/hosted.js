// Uploads something of every format. Each function gives the reads that show it.
import assert from 'node:assert/strict';

import { blake3 } from 'hash-wasm';

import { CHECKSUMS } from '#support/maven/repository.js';
import { makePackage, publishDocument } from '#support/npm/packages.js';
import { blobOf, ImageClient, imageOf, indexOf } from '#support/oci/image-client.js';
import { buildApk } from '#support/os-packages/alpine-repository.js';
import { digestOf } from '#support/scripted-registry.js';

import { baseOf, listsIn, npmReads, readsOf } from './reads.js';
import { FILES } from './samples.js';

const JSON_TYPE = { 'content-type': 'application/json' };

export async function put(larder, path, body, headers) {
  const response = await larder.send('PUT', path, { body, headers });
  assert.ok(response.status < 300, `PUT ${path}: ${response.status} ${response.text}`);
  return response;
}

export function imageClient(larder, name) {
  const send = (method, target, options) =>
    larder.send(method, target.startsWith('/') ? target : `/v2/${name}/${target}`, options);
  return Object.assign(new ImageClient(larder, name), { send });
}

async function generic(larder, base) {
  for (const [path, content] of Object.entries(FILES))
    await put(larder, `${base}/${path}`, content, { 'content-type': 'text/plain' });
  return [
    ...readsOf(base, [...Object.keys(FILES), '', 'odd/dist/']),
    ...readsOf(base, ['several-blocks.bin'], { headers: { range: 'bytes=65000-140000' } }),
  ];
}

function pathsOf({ digest, children = [], blobs = [] }) {
  return [
    `manifests/${digest}`,
    ...children.flatMap(pathsOf),
    ...blobs.map((blob) => `blobs/${blob.digest}`),
  ];
}

async function docker(larder) {
  const subject = imageOf();
  const artifactType = 'application/vnd.example.signature';
  const sha512 = imageOf({ algorithm: 'sha512', layers: [blobOf(undefined, { algorithm: 'sha512' })] });
  const pushes = [
    ['app', subject, 'cache'],
    ['app', indexOf([imageOf()]), 'Multi'],
    ['app', imageOf({ subject, artifactType, annotations: { by: 'ada' } })],
    ['app', sha512],
    ['app/cache', imageOf({ layers: subject.layers }), 'v1'],
    ['long'.repeat(55), imageOf(), 'v1'],
  ];
  const paths = new Set([`app/referrers/${subject.digest}`]);
  paths.add(`app/referrers/${subject.digest}?artifactType=${artifactType}`);
  for (const [name, image, tag] of pushes) {
    await imageClient(larder, `hosted-docker/${name}`).push(image, tag);
    for (const path of [...pathsOf(image), ...(tag ? [`manifests/${tag}`, 'tags/list'] : [])])
      paths.add(`${name}/${path}`);
  }
  return [...readsOf('/v2/hosted-docker', [...paths]), { path: '/v2/_catalog' }];
}

async function rpm(larder, base, { rpms }, isSigned) {
  for (const [name, bytes] of Object.entries(rpms)) await put(larder, `${base}/el9/${name}`, bytes);
  const reads = readsOf(`${base}/el9`, Object.keys(rpms));
  for (const folder of [base, `${base}/el9`]) {
    const repomd = 'repodata/repomd.xml';
    const { text } = await larder.send('GET', `${folder}/${repomd}`);
    const signatures = isSigned ? [`${repomd}.asc`, `${repomd}.key`] : [];
    reads.push(...readsOf(folder, [repomd, ...signatures], { isSigned }), ...readsOf(folder, listsIn(text)));
  }
  return reads;
}

async function alpine(larder, base, _samples, isSigned) {
  const packages = [await buildApk({ pkgname: 'kept' }), await buildApk({ pkgname: 'spare' })];
  for (const { fileName, bytes } of packages) await put(larder, `${base}/x86_64/${fileName}`, bytes);
  return [
    ...packages.map(({ fileName }) => ({ path: `${base}/x86_64/${fileName}` })),
    ...readsOf(base, ['x86_64/APKINDEX.tar.gz'], { isSigned }),
    ...readsOf(base, isSigned ? ['alpine.rsa.pub'] : []),
  ];
}

async function maven(larder, base) {
  const group = `${base}/com/example`;
  const jar = 'app/1.0/app-1.0.jar';
  const files = [jar, 'app/1.0/app-1.0.pom', 'app/2.0-SNAPSHOT/app-2.0-20240101.120000-1.jar'];
  const plugin = '<name>Tool</name><prefix>tool</prefix><artifactId>tool-maven-plugin</artifactId>';
  for (const path of files) await put(larder, `${group}/${path}`, `The content of ${path}`);
  await put(
    larder,
    `${group}/maven-metadata.xml`,
    `<metadata><plugins><plugin>${plugin}</plugin></plugins></metadata>`,
  );
  return readsOf(group, [
    ...files,
    ...CHECKSUMS.map((algorithm) => `${jar}.${algorithm}`),
    'app/2.0-SNAPSHOT/app-2.0-SNAPSHOT.jar',
    ...['', 'app/', 'app/2.0-SNAPSHOT/'].map((folder) => `${folder}maven-metadata.xml`),
  ]);
}

async function npm(larder, base) {
  const packs = [];
  for (const [tag, version] of Object.entries({ latest: '1.0.0', next: '2.0.0-RC.1' })) {
    packs.push(await makePackage('@ours/kit', version));
    await put(larder, `${base}/@ours%2fkit`, JSON.stringify(publishDocument(packs.at(-1), tag)), JSON_TYPE);
  }
  return npmReads(base, packs);
}

async function bucket(larder, base) {
  const paths = ['app/versions'];
  for (const version of ['1.0', '1.0+Build/7']) {
    const body = `Version ${version}`;
    await put(larder, `${base}/releases/app`, body, {
      'x-artifact-version': version,
      'x-artifact-digest': digestOf(body),
      'x-uploaded-by': 'ada',
      'x-provenance-source': 'nightly/812',
    });
    const byVersion = `app?version=${encodeURIComponent(version)}`;
    paths.push(byVersion, `${byVersion}&metadata_only=true`, `app?digest=${digestOf(body)}`);
  }
  return readsOf(`${base}/releases`, paths);
}

async function karapace(larder, base) {
  const blobs = {
    [`objects/${await blake3('An object')}`]: 'An object',
    'layers/Base': '{"kind":"Base"}',
    'metadata/env': '{"name":"env"}',
    registry: '{"entries":{"env@latest":{"env_id":"env"}}}',
  };
  for (const [path, body] of Object.entries(blobs)) await put(larder, `${base}/${path}`, body);
  return readsOf(base, [...Object.keys(blobs), 'objects', 'layers', 'metadata']);
}

/** Gives the reads by repository. */
export async function uploadEverything(larder, samples) {
  const reads = {};
  const formats = { generic, docker, rpm, alpine, maven, npm, bucket, karapace };
  for (const [name, stock] of Object.entries({ ...formats, 'rpm-signed': rpm, 'alpine-signed': alpine })) {
    const repository = `hosted-${name}`;
    reads[repository] = await stock(
      larder,
      baseOf(repository),
      samples,
      name.endsWith('-signed') || undefined,
    );
  }
  return reads;
}

/** For each generated index: its folder, and a package whose deletion has it built again from its entries. */
export const REBUILDS = ['', '-signed'].flatMap((suffix) => [
  { format: 'rpm', folder: `${baseOf(`hosted-rpm${suffix}`)}/el9`, spare: 'spare.rpm' },
  { format: 'alpine', folder: `${baseOf(`hosted-alpine${suffix}`)}/x86_64`, spare: 'spare-1.0-r0.apk' },
]);
