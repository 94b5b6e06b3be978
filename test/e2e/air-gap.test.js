import { cpSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { get, request } from '#support/client.js';
import { runLarder, startLarder } from '#support/larder.js';
import { makePackage, offer } from '#support/npm/packages.js';
import { npmProject } from '#support/npm/project.js';
import { startDockerd } from '#support/oci/dockerd.js';
import { multiArchImage } from '#support/oci/images.js';
import { requires } from '#support/requires.js';
import { startSandbox } from '#support/sandbox/sandbox.js';
import { scratchDir } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { startUpstream } from '#support/scripted-upstream.js';

function publish(hub, name, manifest, reference) {
  const { digest, mediaType, body, children = [], blobs = [] } = manifest;
  const headers = { 'content-type': mediaType, 'docker-content-digest': digest };
  for (const each of [digest, reference ?? digest])
    hub.put(`/v2/${name}/manifests/${each}`, body, { headers });
  for (const child of children) publish(hub, name, child);
  for (const blob of blobs) hub.putBlob(name, blob.body);
}

t.test('a warmed store crosses an air gap', requires('docker', 'namespaces', 'busybox'), async (t) => {
  const [hub, registry] = await Promise.all([startRegistry(t), startUpstream(t)]);
  const image = await multiArchImage({ greeting: 'across the gap' });
  publish(hub, 'library/busybox', image, 'latest');
  const packs = await Promise.all([makePackage('left', '1.0.0'), makePackage('@acme/kit', '2.0.0')]);
  for (const pack of packs) offer(registry, [pack]);
  // With a TTL of 0, everything in the copy has expired.
  const remotes = (offline) => ({
    hub: {
      package: 'docker',
      base_url: hub.url,
      registries: ['docker.io'],
      cache: { index_ttl: 0 },
      offline,
    },
    public: {
      package: 'npm',
      base_url: registry.url,
      cache: { index_ttl: 0, stale_on_error: false },
      offline,
    },
  });
  const dependencies = Object.fromEntries(packs.map(({ name, version }) => [name, version]));
  const packages = Object.fromEntries(
    packs.map(({ name, version, dist }) => [`node_modules/${name}`, { version, integrity: dist.integrity }]),
  );

  const outside = await startLarder(t, { remotes: remotes(false) });
  const project = npmProject(t, `${outside.url}/npm`, { dependencies });
  project.write(
    'package-lock.json',
    JSON.stringify({ lockfileVersion: 3, packages: { '': { dependencies }, ...packages } }),
  );
  const cli = join(import.meta.dirname, '../../dist/cli/main.js');
  t.match(
    await project.run(process.execPath, cli, 'warm', '--server', outside.url, 'busybox', 'package-lock.json'),
    'Warmed 3 of 3 items',
  );
  await outside.stop();

  const dir = scratchDir(t);
  cpSync(outside.dataPath, join(dir, 'data'), { recursive: true });
  hub.take();
  registry.take();
  const inside = await startLarder(t, { remotes: remotes(true) }, { dir });

  const sandbox = await startSandbox(t);
  await sandbox.expose(inside.url);
  project.reset(`${inside.url}/npm`);
  const [docker] = await Promise.all([
    startDockerd(sandbox, { 'registry-mirrors': [inside.url] }),
    project.run('npm', 'ci'),
  ]);
  t.strictSame(await project.load('left', '@acme/kit'), ['left@1.0.0', '@acme/kit@2.0.0'], 'npm ci works');
  t.match(await docker('pull', 'busybox'), `Digest: ${image.digest}`, 'docker pull works');
  t.equal(await docker('run', '--rm', '--pull=never', '--network=none', 'busybox'), 'across the gap');

  t.match(
    await runLarder(['warm', '-s', inside.url, 'redis']),
    { code: 1, stdout: /it is offline/ },
    'a miss says why',
  );
  await get(`${inside.url}/npm/-/v1/search?text=left`);
  await get(`${inside.url}/npm/-/npm/v1/keys`);
  await get(`${inside.url}/v2/busybox/tags/list`);
  await request(`${inside.url}/npm/-/npm/v1/security/advisories/bulk`, { method: 'POST', body: '{}' });
  t.strictSame(
    [...hub.takeLog(), ...registry.takeLog()],
    [],
    'no upstream was asked, even for a search or an audit',
  );
});
