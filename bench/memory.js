// Measures Larder's peak memory while a 2 GiB layer passes, cold and warm, on each store.
// Usage: npm run build && node bench/memory.js      Exits with 1 if any peak is 200 MiB or more.
import { startLarder } from '#support/larder.js';
import { GeneratedLayer } from '#support/oci/generated-layer.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';

const MIB = 2 ** 20;
const LIMIT_MIB = 200;

/** Gives the test rigs the `teardown` that they expect of a test. */
async function withTeardown(body) {
  const teardowns = [];
  try {
    return await body({ teardown: (action) => teardowns.unshift(action) });
  } finally {
    for (const action of teardowns) await action();
  }
}

async function measure(scope, layer, store, { s3, redis } = {}) {
  const upstream = await layer.serve(scope);
  const larder = await startLarder(scope, {
    ...(s3 && { storage: { s3: s3.config }, redis: { url: redis.url } }),
    remotes: { hub: { package: 'docker', base_url: upstream.url } },
  });
  const isInBucket = async () =>
    (await s3.keys()).some((key) => key.endsWith(layer.digest.replace(':', '/')));

  async function pull(cache) {
    const idle = larder.peakMemory();
    const start = performance.now();
    await layer.download(`${larder.url}/v2/hub/team/app`);
    // The upload can trail the client, and its memory counts too.
    if (s3) await until(isInBucket, { timeout: 300_000, interval: 250 });
    const seconds = Number(((performance.now() - start) / 1000).toFixed(1));
    return {
      store,
      cache,
      seconds,
      idleMiB: Math.floor(idle / MIB),
      peakMiB: Math.floor(larder.peakMemory() / MIB),
    };
  }

  const cold = await pull('cold');
  await restartFromStore(larder, { s3, redis });
  const warm = await pull('warm');
  if (upstream.downloads !== 1) throw new Error(`The upstream sent the layer ${upstream.downloads} times`);
  return [cold, warm];
}

const { skip } = requires('s3', 'redis');
if (skip) {
  console.error(`This benchmark ${skip}`);
  process.exit(2);
}

const layer = new GeneratedLayer(2048 * MIB);
const rows = [
  ...(await withTeardown((scope) => measure(scope, layer, 'filesystem'))),
  ...(await withTeardown(async (scope) =>
    measure(scope, layer, 'S3 and Redis', { s3: await startS3(scope), redis: await startRedis(scope) }),
  )),
];
console.table(rows);
if (rows.some(({ peakMiB }) => peakMiB >= LIMIT_MIB)) {
  console.error(`A peak reached the limit of ${LIMIT_MIB} MiB.`);
  process.exitCode = 1;
}
