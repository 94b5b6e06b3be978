import { setTimeout as sleep } from 'node:timers/promises';

import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { alpineRepository } from '#support/os-packages/alpine-repository.js';
import { apkAdd } from '#support/os-packages/apk.js';
import { dnfInstall } from '#support/os-packages/dnf.js';
import { rpmRepository } from '#support/os-packages/rpm-repository.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startUpstream } from '#support/scripted-upstream.js';

const SHORT_TTL_SECONDS = 1;
const outlastShortTtl = () => sleep(SHORT_TTL_SECONDS * 1000 + 200);

/** `prepare(t, upstream)` returns `{ publish(version), install(remoteUrl) }`; `install` gives the version it got. */
function followsRepository(t, format, prepare) {
  return onEachBackend(t, 'installs, upgrades, and outlives the upstream', async (t, backend, parts) => {
    const upstream = await startUpstream(t);
    const { publish, install } = prepare(t, upstream);
    // Two remotes show both sides of the TTL without a race against the clock.
    const remotes = {
      short: { package: format, base_url: upstream.url, cache: { index_ttl: SHORT_TTL_SECONDS } },
      long: { package: format, base_url: upstream.url, cache: { index_ttl: '1h' } },
    };
    const larder = await startLarder(t, { ...backend, remotes });
    const installFrom = (remote) => install(`${larder.url}/api/v1/remote/${remote}`);

    await publish('1.0');
    for (const remote of Object.keys(remotes))
      t.equal(await installFrom(remote), '1.0', `installs from ${remote}`);

    await publish('2.0');
    await outlastShortTtl();
    upstream.take();
    t.equal(await installFrom('long'), '1.0', 'within index_ttl, the old version');
    t.strictSame(upstream.takeLog(), [], 'and the upstream is not asked');
    t.equal(await installFrom('short'), '2.0', 'after index_ttl, the new version');

    await upstream.stop();
    await outlastShortTtl();
    t.equal(await installFrom('short'), '2.0', 'installs with the upstream stopped and the index expired');
    await restartFromStore(larder, parts);
    t.equal(await installFrom('short'), '2.0', 'and after a restart');
  });
}

t.test('dnf', requires('dnf', 'root'), (t) =>
  followsRepository(t, 'rpm', (t, upstream) => {
    const path = '/9/BaseOS/x86_64/os';
    const repository = rpmRepository(t, upstream, path);
    return {
      publish: (version) => repository.publish('hello', version),
      install: (remoteUrl) => dnfInstall(t, remoteUrl + path, 'hello'),
    };
  }),
);

t.test("apk's requests", (t) =>
  followsRepository(t, 'alpine', (_t, upstream) => {
    const path = '/v3.22/main';
    const repository = alpineRepository(upstream, path);
    return {
      publish: (version) => repository.publish('hello', version),
      install: (remoteUrl) => apkAdd(remoteUrl + path, 'hello', repository.publicKey),
    };
  }),
);
