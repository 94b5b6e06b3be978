// Measures start-up, the background scan, eviction and memory against the number of stored objects.
// Usage: npm run build && node bench/many-objects.js [--store filesystem|s3] [--objects 100000]
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { blobKey, cacheKey } from '#dist/cache/layout.js';
import { digestOf } from '#dist/common/digest.js';
import { startLarder } from '#support/larder.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { scratchDir, until } from '#support/scratch.js';
import { withTeardown } from './with-teardown.js';
import { storageFor } from '../test/store/support.js';

const OBJECT_SIZE = 1024;
const WRITERS = 16;
const PATIENCE = { timeout: 900_000, interval: 100 };
const CLOCK_TICKS = 100;

const { values } = parseArgs({
  options: {
    store: { type: 'string', multiple: true, default: ['filesystem', 's3'] },
    objects: { type: 'string', multiple: true, default: ['0', '10000', '100000'] },
  },
});

async function tally(store) {
  const total = { objects: 0, bytes: 0 };
  for await (const { occupies } of store.list('', { anyOrder: true })) {
    total.objects++;
    total.bytes += occupies;
  }
  return total;
}

/** Half are layers in one folder, and half packages in a tree. */
async function addObjects(store, count) {
  let next = 0;
  async function writer() {
    for (let index = next++; index < count; index = next++) {
      const bytes = randomBytes(OBJECT_SIZE);
      const path = ['pool', `group-${(index >> 1) % 500}`, `package-${bytes.toString('hex', 0, 8)}.rpm`];
      const key = index % 2 ? blobKey('hub', digestOf(bytes)) : cacheKey('hub', 'file', path);
      await store.put(key, bytes, { isExpendable: true });
    }
  }
  await Promise.all(Array.from({ length: WRITERS }, writer));
}

/** The processor time that a process has used, which says more than the clock on a busy machine. */
function cpuSecondsOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) / CLOCK_TICKS;
}

/** Starts Larder, and times that and what it then does unasked, until it logs `message`. */
function observe(config, dir, message) {
  return withTeardown(async (scope) => {
    const startedAt = performance.now();
    const larder = await startLarder(scope, config, { dir });
    const listening = { at: performance.now(), cpu: cpuSecondsOf(larder.pid) };
    await until(() => larder.logs.some(({ msg }) => msg === message), PATIENCE);
    const both = (milliseconds, cpu) => `${(milliseconds / 1000).toFixed(1)} (${cpu.toFixed(1)})`;
    return {
      start: both(listening.at - startedAt, listening.cpu),
      work: both(performance.now() - listening.at, cpuSecondsOf(larder.pid) - listening.cpu),
      peakMiB: Math.round(larder.peakMemory() / 2 ** 20),
    };
  });
}

async function measure(scope, storeName) {
  const s3 = storeName === 's3' ? (await startS3(scope)).config : undefined;
  const redis = s3 && { url: (await startRedis(scope)).url };
  const dir = scratchDir(scope);
  const { store } = await storageFor(scope, { s3, path: join(dir, 'data') });
  const configWith = (budget) => ({
    storage: { s3, max_cache_size: budget },
    redis,
    log: { level: 'debug' },
  });
  const rows = [];
  for (const objects of values.objects.map(Number).sort((a, b) => a - b)) {
    await addObjects(store, objects - (await tally(store)).objects);
    const { bytes } = await tally(store);
    const scan = await observe(configWith('1TiB'), dir, 'scanned the store');
    // One byte too many makes it evict a tenth, or as many as one pass may.
    const eviction =
      objects > 0 && (await observe(configWith(bytes - 1), dir, 'evicted least recently used content'));
    rows.push({
      store: storeName,
      objects,
      start: scan.start,
      scan: scan.work,
      scanMiB: scan.peakMiB,
      ...(eviction && { evictTenth: eviction.work, evictMiB: eviction.peakMiB }),
    });
  }
  return rows;
}

const { skip } = values.store.includes('s3') ? requires('s3', 'redis') : {};
if (skip) {
  console.error(`This benchmark ${skip}`);
  process.exit(2);
}

console.log("Times are in seconds, with Larder's processor time in brackets.");
for (const store of values.store) console.table(await withTeardown((scope) => measure(scope, store)));
