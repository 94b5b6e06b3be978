import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { offerChart, offerIndex } from '#support/helm-repository.js';
import { startLarder } from '#support/larder.js';
import { run } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';

t.test('helm pulls from a merged index, and again without the upstreams', requires('helm'), async (t) => {
  const [first, second, host] = [await startUpstream(t), await startUpstream(t), await startUpstream(t)];
  const web = await offerChart(first, 'web', '1.0.0+build.1', { appVersion: '1.10', deprecated: false });
  const db = await offerChart(host, 'db', '2.0.0', { urls: [`${host.url}/db-2.0.0.tgz`] });
  offerIndex(first, [
    web,
    await offerChart(first, 'far', '1.0.0', { urls: ['oci://charts.test/far:1.0.0'] }),
  ]);
  offerIndex(second, [db, await offerChart(second, 'web', '1.0.0+build.1')]);
  const larder = await startLarder(t, {
    remotes: {
      first: { package: 'helm', base_url: first.url, cache: { index_ttl: 0 } },
      second: { package: 'helm', base_url: second.url, cache: { index_ttl: 0 } },
      all: { type: 'virtual', package: 'helm', members: ['first', 'second'] },
    },
  });
  for (const when of ['with the upstreams', 'without them']) {
    const home = scratchDir(t);
    const helm = (...args) => run(['helm', ...args], { cwd: home, env: { HOME: home } });
    await helm('repo', 'add', 'all', `${larder.url}/api/v1/virtual/all`);
    await helm('pull', 'all/web', 'all/db');
    for (const { file, bytes } of [web, db])
      t.ok(readFileSync(join(home, file)).equals(bytes), `${file} ${when}`);
    await Promise.all([first, second, host].map((upstream) => upstream.stop()));
  }
});
