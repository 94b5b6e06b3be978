import root from 'tap';

import { startRedis } from './redis.js';
import { requires } from './requires.js';
import { startS3 } from './s3.js';

// A file run by `node` alone gets 30 s and not the limit in .taprc, which is too short for real servers.
if (!process.env.TAP_TIMEOUT) root.setTimeout(240_000);

/**
 * Adds two subtests that run `body(t, backend, { s3, redis })`, one for each way to deploy Larder.
 * Spread `backend` into the config: `startLarder(t, { ...backend, remotes })`.
 */
export async function onEachBackend(t, name, body) {
  await Promise.all([
    t.test(`${name}, on the filesystem`, (t) => body(t, { storage: {} }, {})),
    t.test(`${name}, on S3 and Redis`, requires('s3', 'redis'), async (t) => {
      const [s3, redis] = await Promise.all([startS3(t), startRedis(t)]);
      await body(t, { storage: { s3: s3.config }, redis: { url: redis.url } }, { s3, redis });
    }),
  ]);
}
