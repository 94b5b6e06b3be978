import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { onEachBackend } from '#support/backends.js';
import { assertDelivered, get, open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { startReplicas } from './processes.js';
import { fileKey, fileUrl, KiB, MiB, namesIn, pullAndSettle, remotesOn, sourceOf } from './support.js';

const FILE_SIZE = 100 * KiB;
/** Ten files, with their metadata. */
const BUDGET = 10.5 * FILE_SIZE;

const named = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${index}`);

t.jobs = 2;

await onEachBackend(t, 'eviction', async (t, backend, { s3 }) => {
  /** An empty store with an upstream of its own. */
  async function setUp(t, { budget, cache, replicas = 1 }) {
    const upstream = await startRegistry(t);
    const bucket = s3?.newBucket();
    const configWith = (max_cache_size) => ({
      ...backend,
      storage: { s3: bucket, max_cache_size },
      remotes: remotesOn(upstream, { cache, index_patterns: ['^index'] }),
    });
    const larders = await (replicas > 1
      ? startReplicas(t, replicas, configWith(budget))
      : Promise.all([startLarder(t, configWith(budget))]));
    const [larder] = larders;

    async function stored() {
      if (!s3) return namesIn(larder.dataPath, 'store', fileKey('')).map((name) => name.slice(0, -1));
      const keys = (await s3.keys(bucket)).filter((key) => key.startsWith(fileKey('')));
      return keys.map((key) => key.slice(fileKey('').length));
    }

    return {
      upstream,
      larder,
      larders,
      configWith,
      stored,
      async add(name, { through = larder, size = FILE_SIZE, headers } = {}) {
        const body = upstream.put(`/${name}`, randomBytes(size), { headers });
        const response = await pullAndSettle(through, fileUrl(through, name));
        if (!response.body.equals(body)) throw new Error(`${name} was answered with ${response.status}`);
        return body;
      },
      /** The names in the store, once it is down to `count` of them. */
      async settled(count = 10) {
        await until(async () => (await stored()).length <= count, { interval: 100 });
        return stored();
      },
    };
  }

  const assertKept = (t, names, wanted) =>
    t.strictSame(
      wanted.filter((name) => !names.includes(name)),
      [],
      `keeps ${wanted.join(', ')}`,
    );

  t.jobs = 3;

  t.test('three times the budget is pulled', async (t) => {
    const { larder, add, settled } = await setUp(t, { budget: BUDGET });
    await add('favourite');
    const sources = new Set();
    for (const name of named('file', 32)) {
      await add(name);
      sources.add(sourceOf(await get(fileUrl(larder, 'favourite'))));
    }
    const names = await settled();
    t.strictSame([...sources], ['cache'], 'the oldest file stays throughout, since it is in use');
    assertKept(t, names, ['favourite', ...named('file', 32).slice(-6)]);
  });

  t.test('a restart remembers what was used, and applies a new budget unasked', async (t) => {
    const { larder, add, settled, configWith } = await setUp(t, {});
    for (const name of named('file', 32)) await add(name);
    for (const name of named('file', 3)) await get(fileUrl(larder, name));
    await larder.stop();
    larder.writeConfig(configWith(BUDGET));
    await larder.restart();
    assertKept(t, await settled(), [...named('file', 3), ...named('file', 32).slice(-5)]);
  });

  if (s3) {
    t.test("replicas share one budget, and see each other's uses", async (t) => {
      const { larders, add, settled } = await setUp(t, { budget: BUDGET, replicas: 3 });
      const [reader, ...writers] = larders;
      await add('favourite', { through: writers[0] });
      const transfers = [];
      for (const [index, name] of named('file', 32).entries()) {
        await add(name, { through: writers[index % 2] });
        transfers.push(await get(fileUrl(reader, 'favourite')));
        // A use takes up to half a second to reach the others, in which a whole budget must not go by.
        if (index % 4 === 3) await sleep(600);
      }
      assertKept(t, await settled(), ['favourite', ...named('file', 32).slice(-6)]);
      t.strictSame([...new Set(transfers.map(sourceOf))], ['cache']);
    });
  }

  t.test('a download larger than the budget displaces nothing', async (t) => {
    const { add, stored } = await setUp(t, { budget: BUDGET });
    await add('small');
    await add('sized', { size: 2 * MiB });
    await add('chunked', { size: 2 * MiB, headers: { 'content-length': null } });
    t.strictSame(await stored(), ['small']);
  });

  t.test('an object stays while it is being sent', async (t) => {
    const { larder, add, settled } = await setUp(t, { budget: 20 * MiB });
    const body = await add('oldest', { size: 14 * MiB });
    const transfer = await open(fileUrl(larder, 'oldest'), { paused: true });
    for (const name of named('file', 2)) await add(name, { size: 3.5 * MiB });
    t.strictSame((await settled(2)).sort(), ['file-1', 'oldest']);
    assertDelivered(t, await transfer.finish(), body);
  });

  t.test('file_ttl removes a file that nobody asks for, and no other', async (t) => {
    const { upstream, larder, add, stored } = await setUp(t, { cache: { file_ttl: 1, index_ttl: 1 } });
    for (const name of ['index', 'wanted', 'forgotten']) await add(name);
    await until(
      async () => {
        await get(fileUrl(larder, 'wanted'));
        return !(await stored()).includes('forgotten');
      },
      { interval: 200 },
    );
    t.strictSame(await stored(), ['wanted']);
    await get(fileUrl(larder, 'index'));
    const downloads = upstream.takeLog().filter((line) => line.endsWith('200'));
    t.strictSame(downloads, ['GET /index 200', 'GET /wanted 200', 'GET /forgotten 200']);
  });
});
