import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import t from 'tap';

import { get, head } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { ABBREVIATED, makePackage, npmRepositories, offer } from '#support/npm/packages.js';
import { until } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';

const COUNT = 10_000;

/** Each stored form of the package, with the time at which it was written. */
function storedForms({ dataPath }) {
  const folder = join(dataPath, 'store/public/cache/indexes');
  const names = readdirSync(folder).filter((name) => name.startsWith('huge'));
  return names.map((name) => [name, statSync(join(folder, name)).mtimeMs]);
}

t.test('a packument of 40 MB', { timeout: 240_000 }, async (t) => {
  const upstream = await startUpstream(t);
  const dependencies = Object.fromEntries(
    Array.from({ length: 60 }, (_, n) => [`dependency-${n}`, '^1.0.0']),
  );
  const versions = Array.from({ length: COUNT }, (_, n) => `1.0.${n}`).map((version) => [
    version,
    { name: 'huge', version, dependencies, readme: 'word '.repeat(500), dist: { tarball: upstream.url } },
  ]);
  const body = upstream.put(
    '/huge',
    JSON.stringify({ name: 'huge', versions: Object.fromEntries(versions) }),
  );
  t.ok(body.length > 40e6);
  offer(upstream, [await makePackage('small', '1.0.0')]);
  const larder = await startLarder(t, { remotes: npmRepositories(upstream) });
  const url = `${larder.url}/npm/huge`;
  const gzip = { 'accept-encoding': 'gzip' };

  let isPending = true;
  const first = head(url, gzip).finally(() => (isPending = false));
  await until(async () =>
    (await larder.metrics()).includes('artifact_cache_misses_total{remote="public"} 1'),
  );
  // The download is over, so these fall within the rewrite. The tests of Tasks show that it cannot block them.
  const statuses = [];
  let longestWait = 0;
  while (isPending) {
    const askedAt = Date.now();
    statuses.push((await get(`${larder.url}/npm/small`)).status);
    longestWait = Math.max(longestWait, Date.now() - askedAt);
  }
  t.same([...new Set(statuses)], [200], 'other packuments are served meanwhile');
  t.comment(`${statuses.length} of them, the slowest in ${longestWait} ms`);

  const { headers } = await first;
  for (const accept of ['application/json', ABBREVIATED]) {
    const response = await get(url, { ...gzip, accept });
    const served = Object.values(JSON.parse(gunzipSync(response.body)).versions);
    const right = served.filter(
      ({ version, dist, dependencies, readme }) =>
        dist.tarball === `${url}/-/huge-${version}.tgz` &&
        Object.keys(dependencies).length === 60 &&
        (readme === undefined) === (accept === ABBREVIATED),
    );
    t.equal(right.length, COUNT, accept);
  }
  const forms = await until(() => storedForms(larder).length === 3 && storedForms(larder));
  t.equal((await get(url, gzip)).headers.etag, headers.etag);
  t.same(storedForms(larder), forms, 'is rewritten once for each form');
  t.equal(upstream.requests.filter(({ url }) => url === '/huge').length, 1, 'is downloaded once');
});
