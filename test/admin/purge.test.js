import { setTimeout as sleep } from 'node:timers/promises';

import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, publish } from '#support/npm/packages.js';
import { requires } from '#support/requires.js';
import { startRedis } from '#support/redis.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { digestOf } from '#support/scripted-registry.js';
import { startUpstream } from '#support/scripted-upstream.js';

/** From docs/operating.md. */
const BOUND = 1000;

/** A response may end before a slow store has taken its object. */
const fillsEnded = (larder) =>
  until(async () => /^larder_fills_in_progress 0$/m.test(await larder.metrics()));

await onEachBackend(t, 'flush drops each class, and never hosted content', async (t, backend) => {
  const site = await startUpstream(t);
  const remotes = {
    site: { base_url: site.url, index_patterns: ['^index$'] },
    ours: { type: 'local' },
    images: { type: 'local', package: 'docker' },
    modules: { type: 'local', package: 'npm' },
    both: { type: 'virtual', members: ['ours', 'site'] },
  };
  const larder = await startLarder(t, { ...backend, remotes });
  const flush = async (query) => {
    await fillsEnded(larder);
    return request(`${larder.url}/cache/flush?${query}`, { method: 'PUT' });
  };
  const sourcesOf = (...paths) =>
    Promise.all(paths.map(async (path) => (await get(larder.url + path)).headers['x-artifact-source']));
  const cached = ['index', 'file'].map((name) => `/api/v1/remote/site/${name}`);
  for (const name of ['index', 'file']) site.put(`/${name}`, name);
  await sourcesOf(...cached);

  const pack = await makePackage('kit', '1.0.0');
  const hosted = [
    '/api/v1/local/ours/cache/files/a',
    `/v2/images/app/blobs/${digestOf('layer')}`,
    `/npm${pack.path}`,
  ];
  await request(larder.url + hosted[0], { method: 'PUT', body: 'a' });
  await request(`${larder.url}/v2/images/app/blobs/uploads/?digest=${digestOf('layer')}`, {
    method: 'POST',
    body: 'layer',
  });
  await publish(`${larder.url}/npm`, pack);

  t.match((await flush('remote=site&cache_type=index')).json, { remote: 'site', flushed: { objects: 1 } });
  t.strictSame(await sourcesOf(...cached), ['remote', 'cache']);
  await flush('remote=both&cache_type=files');
  t.strictSame(await sourcesOf(...cached), ['cache', 'remote']);
  for (const query of ['remote=ours', 'remote=images', 'remote=modules', 'remote=&cache_type=all'])
    t.equal((await flush(query)).status, 200, query);
  t.strictSame(await sourcesOf(...cached, ...hosted), ['remote', 'remote', 'local', 'local', 'local']);

  // A slip in the config must not turn uploads into cache.
  larder.writeConfig({
    ...backend,
    remotes: { ours: { base_url: site.url }, images: { package: 'docker', base_url: site.url } },
  });
  await larder.restart();
  t.equal((await flush('')).status, 200);
  larder.writeConfig({ ...backend, remotes });
  await larder.restart();
  t.strictSame(
    await sourcesOf(...hosted),
    ['local', 'local', 'local'],
    'even under the name of a remote, or of nothing',
  );
});

await t.test('a purge reaches other replicas within the bound', requires('s3', 'redis'), async (t) => {
  const [s3, redis, site] = await Promise.all([startS3(t), startRedis(t), startUpstream(t)]);
  const config = {
    storage: { s3: s3.config },
    redis: { url: redis.url },
    remotes: { site: { base_url: site.url, cache: { negative_ttl: '1h' } } },
  };
  const one = await startLarder(t, config);
  const other = await startLarder(t, config);
  const read = () =>
    Promise.all(
      ['in-memory', 'on-disk', 'missing'].map(async (name) => {
        const { status, text } = await get(`${other.url}/api/v1/remote/site/${name}`);
        return status === 200 ? text.slice(0, 3) : status;
      }),
    );
  site.put('/in-memory', 'old');
  site.put('/on-disk', 'old'.repeat(500_000));
  await read();
  await fillsEnded(other);
  for (const name of ['in-memory', 'on-disk', 'missing']) site.put(`/${name}`, 'new');
  t.strictSame(await read(), ['old', 'old', 404], 'the other replica holds all three');

  await request(`${one.url}/api/v1/admin/purge?repository=site`, { method: 'POST' });
  await sleep(BOUND);
  t.strictSame(await read(), ['new', 'new', 'new']);
});
