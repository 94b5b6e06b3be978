// Measures Larder's peak memory on each store while 2 GiB pass: as a layer, a Bucket artifact and a Karapace object.
// Usage: npm run build && node bench/memory.js [pull] [push] [bucket] [karapace]
// Exits with 1 if any peak is 200 MiB or more.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';

import { startLarder } from '#support/larder.js';
import { GeneratedLayer } from '#support/oci/generated-layer.js';
import { ImageClient } from '#support/oci/image-client.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { withTeardown } from './with-teardown.js';

const MIB = 2 ** 20;
const LIMIT_MIB = 200;

async function timed(larder, store, transfer, action) {
  const idle = larder.peakMemory();
  const start = performance.now();
  await action();
  const seconds = Number(((performance.now() - start) / 1000).toFixed(1));
  return {
    store,
    transfer,
    seconds,
    idleMiB: Math.floor(idle / MIB),
    peakMiB: Math.floor(larder.peakMemory() / MIB),
  };
}

async function measurePulls(scope, layer, store, { s3, redis } = {}) {
  const upstream = await layer.serve(scope);
  const larder = await startLarder(scope, {
    ...(s3 && { storage: { s3: s3.config }, redis: { url: redis.url } }),
    remotes: { hub: { package: 'docker', base_url: upstream.url } },
  });
  const isInBucket = async () =>
    (await s3.keys()).some((key) => key.endsWith(layer.digest.replace(':', '/')));

  const pull = (cache) =>
    timed(larder, store, `${cache} pull`, async () => {
      await layer.download(`${larder.url}/v2/hub/team/app`);
      // The upload can trail the client, and its memory counts too.
      if (s3) await until(isInBucket, { timeout: 300_000, interval: 250 });
    });

  const cold = await pull('cold');
  await restartFromStore(larder, { s3, redis });
  const warm = await pull('warm');
  if (upstream.downloads !== 1) throw new Error(`The upstream sent the layer ${upstream.downloads} times`);
  return [cold, warm];
}

/** One streamed PATCH and an empty PUT, as dockerd pushes a layer. The store holds it twice until the PUT ends. */
async function measurePush(scope, layer, store, { s3, redis } = {}) {
  const larder = await startLarder(scope, {
    ...(s3 && { storage: { s3: s3.config }, redis: { url: redis.url } }),
    remotes: { own: { type: 'local', package: 'docker' } },
  });
  const app = new ImageClient(larder, 'own/team/app');
  const row = await timed(larder, store, 'push', async () => {
    const location = await app.startUpload();
    const patch = http.request(larder.url + location, { method: 'PATCH', agent: false });
    const [[response]] = await Promise.all([once(patch, 'response'), pipeline(layer.blocks(), patch)]);
    if (response.resume().statusCode !== 202) throw new Error(`The PATCH got ${response.statusCode}`);
    const { status, text } = await app.finishUpload(location, layer.digest);
    if (status !== 201) throw new Error(`The PUT got ${status}: ${text}`);
  });
  await layer.download(`${larder.url}/v2/${app.name}`);
  return [row];
}

/** One PUT, and a GET after a restart. */
async function measureRoundTrip(scope, layer, store, { s3, redis } = {}, { format, path, headers }) {
  const larder = await startLarder(scope, {
    ...(s3 && { storage: { s3: s3.config }, redis: { url: redis.url } }),
    remotes: { own: { type: 'local', package: format } },
  });
  const url = larder.url + path;
  const upload = await timed(larder, store, `${format} upload`, async () => {
    const put = http.request(url, { method: 'PUT', headers: { ...headers, 'content-length': layer.size } });
    const [[response]] = await Promise.all([once(put, 'response'), pipeline(layer.blocks(), put)]);
    const answer = await readText(response);
    if (response.statusCode > 201) throw new Error(`The PUT got ${response.statusCode}: ${answer}`);
  });
  await restartFromStore(larder, { s3, redis });
  const download = await timed(larder, store, `${format} download`, async () => {
    const [response] = await once(http.get(url, { agent: false }), 'response');
    const hash = createHash('sha256');
    for await (const chunk of response) hash.update(chunk);
    if (`sha256:${hash.digest('hex')}` !== layer.digest) throw new Error('The download has wrong bytes');
  });
  return [upload, download];
}

function measureBucket(scope, layer, store, parts) {
  const headers = {
    'x-artifact-version': '1',
    'x-artifact-digest': layer.digest,
    'x-uploaded-by': 'bench',
    'x-provenance-source': 'bench',
  };
  return measureRoundTrip(scope, layer, store, parts, {
    format: 'bucket',
    path: '/v1/bench/app?version=1',
    headers,
  });
}

async function measureKarapace(scope, layer, store, parts) {
  const { stdin, stdout } = spawn('b3sum', ['--no-names']);
  const [hash] = await Promise.all([readText(stdout), pipeline(layer.blocks(), stdin)]);
  return measureRoundTrip(scope, layer, store, parts, {
    format: 'karapace',
    path: `/karapace/objects/${hash.trim()}`,
  });
}

const MEASURES = { pull: measurePulls, push: measurePush, bucket: measureBucket, karapace: measureKarapace };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
if (!chosen.every((name) => Object.hasOwn(MEASURES, name))) {
  console.error('Usage: node bench/memory.js [pull] [push] [bucket] [karapace]');
  process.exit(2);
}

const { skip } = requires('s3', 'redis', ...(chosen.includes('karapace') ? ['b3sum'] : []));
if (skip) {
  console.error(`This benchmark ${skip}`);
  process.exit(2);
}

const layer = new GeneratedLayer(2048 * MIB);
const rows = [];
for (const measure of chosen.map((name) => MEASURES[name])) {
  rows.push(...(await withTeardown((scope) => measure(scope, layer, 'filesystem'))));
  rows.push(
    ...(await withTeardown(async (scope) =>
      measure(scope, layer, 'S3 and Redis', { s3: await startS3(scope), redis: await startRedis(scope) }),
    )),
  );
}
console.table(rows);
if (rows.some(({ peakMiB }) => peakMiB >= LIMIT_MIB)) {
  console.error(`A peak reached the limit of ${LIMIT_MIB} MiB.`);
  process.exitCode = 1;
}
