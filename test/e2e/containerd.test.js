import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { startContainerd } from '#support/oci/containerd.js';
import { startDistribution } from '#support/oci/distribution.js';
import { multiArchImage } from '#support/oci/images.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startSandbox } from '#support/sandbox/sandbox.js';

const REGISTRIES = { dockerhub: 'docker.io', quay: 'quay.io' };

/** Pulls team/app from each registry into a new containerd, and returns what each image prints. */
async function pullAndRun(t, larder) {
  const sandbox = await startSandbox(t);
  await sandbox.expose(larder.url);
  const ctr = await startContainerd(sandbox);
  const hosts = `[host."${larder.url}"]\ncapabilities = ["pull", "resolve"]\n`;
  const greetings = [];
  for (const registry of Object.values(REGISTRIES)) {
    mkdirSync(join(sandbox.dir, 'certs.d', registry), { recursive: true });
    sandbox.writeFile(`certs.d/${registry}/hosts.toml`, hosts);
    await ctr('images', 'pull', '--hosts-dir', 'certs.d', `${registry}/team/app:1`);
    greetings.push(await ctr('run', '--rm', `${registry}/team/app:1`, `app-${process.pid}`));
  }
  return greetings;
}

t.test('containerd', requires('containerd', 'namespaces', 'registry', 'busybox'), async (t) => {
  await onEachBackend(t, 'pulls one image name from two registries', async (t, backend, parts) => {
    const [remotes, upstreams] = [{}, []];
    for (const [name, registry] of Object.entries(REGISTRIES)) {
      const upstream = await startDistribution(t);
      await upstream.push('team/app', '1', await multiArchImage({ greeting: `from ${registry}` }));
      remotes[name] = { package: 'docker', base_url: upstream.url, registries: [registry] };
      upstreams.push(upstream);
    }
    const larder = await startLarder(t, { ...backend, remotes });
    const expected = ['from docker.io', 'from quay.io'];

    t.strictSame(await pullAndRun(t, larder), expected, 'each comes from its own registry');

    await Promise.all(upstreams.map((upstream) => upstream.stop()));
    await restartFromStore(larder, parts);
    t.strictSame(await pullAndRun(t, larder), expected, 'and again with both upstreams stopped');
  });
});
