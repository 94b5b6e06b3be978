import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { assertDelivered, get, open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { Gate, stallAfter } from '#support/scripted-upstream.js';
import { startReplicas } from './processes.js';
import {
  downloadsOf,
  fileKey,
  fileUrl,
  KiB,
  MiB,
  pullAndSettle,
  remotesOn,
  sourceOf,
  untilFillsEnd,
} from './support.js';

const PULLS_PER_PHASE = 30;
/** Keeps the load from taking the whole machine. */
const CLIENT_PAUSE = 200;

function untilReports(replicas, dependency, state) {
  const reports = async ({ url }) => (await get(`${url}/ready`)).json[dependency] === state;
  return Promise.all(replicas.map((larder) => until(() => reports(larder), { interval: 100 })));
}

/** Keeps pulling a warm file, a tag and ever new files through every replica. */
function startLoad(t, upstream, replicas) {
  const warm = upstream.put('/warm', randomBytes(300 * KiB));
  const image = upstream.putImage('team/app', 'v1');
  const failures = [];
  let done = 0;
  let cold = 0;
  let isStopped = false;

  async function check(url, body) {
    const response = await get(url);
    if (!response.complete || !response.body.equals(body)) failures.push(`${response.status} ${url}`);
    done++;
  }

  async function client(larder) {
    while (!isStopped) {
      const name = `cold-${cold++}`;
      await check(fileUrl(larder, name), upstream.put(`/${name}`, randomBytes(KiB)));
      await check(fileUrl(larder, 'warm'), warm);
      await check(`${larder.url}/v2/hub/team/app/manifests/v1`, image.body);
      await sleep(CLIENT_PAUSE);
    }
  }

  const clients = [...replicas, ...replicas].map(client);
  t.teardown(() => {
    isStopped = true;
    return Promise.all(clients);
  });
  return async function assertPullsGoOn(t) {
    const target = done + PULLS_PER_PHASE;
    await until(() => done >= target);
    t.strictSame(failures.splice(0), [], 'pulls go on, and none has failed');
  };
}

t.jobs = 3;

t.test('two replicas under load', requires('s3', 'redis'), async (t) => {
  const [s3, redis, upstream] = await Promise.all([
    startS3(t, { interruptible: true }),
    startRedis(t),
    startRegistry(t),
  ]);
  const replicas = await startReplicas(t, 2, {
    storage: { s3: s3.config },
    redis: { url: redis.url },
    remotes: remotesOn(upstream, { cache: { index_ttl: 0.5 } }),
  });
  const assertPullsGoOn = startLoad(t, upstream, replicas);
  await assertPullsGoOn(t);

  /** Takes both: Redis to find the download, S3 to keep it. */
  async function assertActAsOneCache(t) {
    await untilReports(replicas, 'redis', 'up');
    await untilReports(replicas, 'store', 'up');
    const name = `shared-${randomBytes(4).toString('hex')}`;
    const body = upstream.put(`/${name}`, randomBytes(100 * KiB));
    const gate = new Gate();
    upstream.on(`/${name}`, stallAfter(KiB, gate));
    const transfers = await Promise.all(replicas.map((larder) => open(fileUrl(larder, name))));
    gate.open();
    for (const transfer of transfers) assertDelivered(t, await transfer.finish(), body);
    await until(async () => (await s3.keys()).includes(fileKey(name)), { interval: 100 });
    t.equal(downloadsOf(upstream, name), 1, 'a new file is downloaded once, and stored');
  }

  const outages = [
    ['Redis stops', 'redis', redis.stop, redis.start],
    ['S3 stops', 'store', s3.stop, s3.start],
    ['Redis freezes', 'redis', redis.pause, redis.resume],
    ['S3 freezes', 'store', s3.pause, s3.resume],
  ];
  for (const [name, dependency, begin, end] of outages) {
    await t.test(`${name}, and comes back`, async (t) => {
      await begin();
      await untilReports(replicas, dependency, 'down');
      await assertPullsGoOn(t);
      t.equal((await get(`${replicas[0].url}/ready`)).status, 200, 'it stays in service');
      await end();
      await assertActAsOneCache(t);
      await assertPullsGoOn(t);
    });
  }

  await t.test('Redis is flushed', async (t) => {
    await redis.flush();
    await assertPullsGoOn(t);
    await assertActAsOneCache(t);
  });

  t.equal(downloadsOf(upstream, '/warm'), 1, 'the warm file never needed the upstream again');
});

t.test('one process', requires('s3', 'redis'), async (t) => {
  const [s3, redis, upstream] = await Promise.all([
    startS3(t, { interruptible: true }),
    startRedis(t),
    startRegistry(t),
  ]);
  const start = (t, storage, server) =>
    startLarder(t, {
      server,
      storage: { s3: s3.config, ...storage },
      redis: { url: redis.url },
      remotes: remotesOn(upstream),
    });

  await t.test('starts with S3 and Redis down, and takes them up when they come', async (t) => {
    await Promise.all([s3.stop(), redis.stop()]);
    const larder = await start(t);
    const body = upstream.put('/early', randomBytes(MiB));
    assertDelivered(t, await pullAndSettle(larder, fileUrl(larder, 'early')), body);
    t.equal(sourceOf(await get(fileUrl(larder, 'early'))), 'cache', 'the disk tier caches meanwhile');

    await Promise.all([s3.start(), redis.start()]);
    await untilReports([larder], 'store', 'up');
    await untilReports([larder], 'redis', 'up');
    upstream.put('/late', 'late');
    await pullAndSettle(larder, fileUrl(larder, 'late'));
    t.ok((await s3.keys()).includes(fileKey('late')));
  });

  // The SDK's own 30 s would outlast this client.
  const larder = await start(t, { disk_cache_size: 0 }, { idle_timeout: 25 });
  const body = upstream.put('/large', randomBytes(32 * MiB));

  await t.test('aborts an upload that an outage of S3 interrupted', async (t) => {
    const gate = new Gate();
    upstream.once('/large', stallAfter(20 * MiB, gate));
    const transfer = await open(fileUrl(larder, 'large'));
    await until(async () => (await s3.multipartUploads()).length > 0, { interval: 100 });
    await s3.stop();
    gate.open();
    assertDelivered(t, await transfer.finish(), body);
    await untilFillsEnd(larder);
    await s3.start();
    await t.resolves(until(async () => (await s3.multipartUploads()).length === 0, { interval: 100 }));
  });

  await t.test('finishes a response from the upstream when S3 freezes in the middle of it', async (t) => {
    await pullAndSettle(larder, fileUrl(larder, 'large'));
    const transfer = await open(fileUrl(larder, 'large'), { paused: true });
    t.equal(sourceOf(transfer), 'cache');
    upstream.take();
    s3.pause();
    assertDelivered(t, await transfer.finish(), body);
    t.strictSame(upstream.takeLog(), ['GET /large 200']);
  });
});
