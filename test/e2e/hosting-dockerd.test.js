import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { startDockerd } from '#support/oci/dockerd.js';
import { busyboxImage } from '#support/oci/images.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startSandbox } from '#support/sandbox/sandbox.js';
import { startRegistry } from '#support/scripted-registry.js';

await t.test('dockerd', requires('docker', 'namespaces', 'busybox'), (t) =>
  onEachBackend(t, 'pushes, and pulls what it pushed', async (t, backend, parts) => {
    const hub = await startRegistry(t);
    const remotes = {
      own: { type: 'local', package: 'docker' },
      hub: { package: 'docker', base_url: hub.url },
      all: { type: 'virtual', package: 'docker', members: ['own', 'hub'] },
    };
    const larder = await startLarder(t, { ...backend, remotes });
    const { host } = new URL(larder.url);
    const base = await busyboxImage({ format: 'docker', greeting: 'hosted' });
    for (const { body } of base.blobs) hub.putBlob('team/base', body);
    hub.putManifest('team/base', JSON.parse(base.body), { tag: 'v1' });
    const sandbox = await startSandbox(t);
    await sandbox.expose(larder.url);
    const docker = await startDockerd(sandbox);
    const [pulled, pushed, derived] = ['hub/team/base', 'own/team/app', 'all/team/derived'].map(
      (name) => `${host}/${name}:v1`,
    );
    await docker('pull', pulled);
    await docker('tag', pulled, derived);
    t.match(
      await docker('push', derived),
      'Layer already exists',
      'skips cached layers in a virtual repository',
    );

    sandbox.writeFile('Dockerfile', `FROM ${pulled}\nCOPY Dockerfile /added\n`);
    await docker('build', '--tag', pushed, '.');
    const output = await docker('push', pushed);
    t.match(output, ': Pushed', 'uploads the new layer');
    t.notMatch(await docker('push', pushed), ': Pushed', 'and nothing the second time');

    await docker('system', 'prune', '--all', '--force');
    await hub.stop();
    await restartFromStore(larder, parts);
    const pull = await docker('pull', pushed);
    t.match(pull, /digest: (\S+)/.exec(output)[1], 'pulls the digest that it pushed');
    t.equal(pull.match(/Pull complete/g).length, 3);
    t.match(
      await docker('run', '--rm', '--network=none', pushed, 'cat', '/greeting', '/added'),
      /^hostedFROM /,
    );
    t.match(
      await docker('pull', `${host}/own/team/derived:v1`),
      'Downloaded newer image',
      'the skipped layers were copied',
    );
  }),
);
