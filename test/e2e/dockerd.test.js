import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { startDistribution } from '#support/oci/distribution.js';
import { startDockerd } from '#support/oci/dockerd.js';
import { busyboxImage, multiArchImage } from '#support/oci/images.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';
import { startSandbox } from '#support/sandbox/sandbox.js';

const runImage = (docker, image) => docker('run', '--rm', '--pull=never', '--network=none', image);

t.test('dockerd', requires('docker', 'namespaces', 'registry', 'busybox'), async (t) => {
  await onEachBackend(
    t,
    'pulls through registry-mirrors, and again without the upstream',
    async (t, backend, parts) => {
      const hub = await startDistribution(t);
      const image = await multiArchImage({ format: 'docker', greeting: 'from the hub' });
      await hub.push('library/busybox', 'latest', image);
      // With a TTL of 0 the second pull finds the tag expired, which is the harder case.
      const dockerhub = {
        package: 'docker',
        base_url: hub.url,
        registries: ['docker.io'],
        cache: { index_ttl: 0 },
      };
      const larder = await startLarder(t, { ...backend, remotes: { dockerhub } });
      const sandbox = await startSandbox(t);
      await sandbox.expose(larder.url);
      const docker = await startDockerd(sandbox, { 'registry-mirrors': [larder.url] });

      t.match(await docker('pull', 'busybox'), `Digest: ${image.digest}`, "pulls the upstream's digest");
      t.equal(await runImage(docker, 'busybox'), 'from the hub', 'the image runs');
      t.strictSame(
        hub.tokens.grantedScopes,
        ['repository:library/busybox:pull'],
        'one token serves the pull',
      );

      await hub.stop();
      await docker('rmi', 'busybox');
      await restartFromStore(larder, parts);

      const output = await docker('pull', 'busybox');
      t.match(output, `Digest: ${image.digest}`, 'pulls the same digest with the upstream stopped');
      t.equal(output.match(/Pull complete/g).length, 2, 'both layers were downloaded again');
      t.equal(await runImage(docker, 'busybox'), 'from the hub', 'the image runs again');
    },
  );

  await t.test('pulls by repository name from a private registry, and follows a moved tag', async (t) => {
    const credentials = { username: 'robot', password: 'p4ss:word' };
    const upstream = await startDistribution(t, { credentials });
    const quay = { package: 'docker', base_url: upstream.url, ...credentials, cache: { index_ttl: 0 } };
    const larder = await startLarder(t, { remotes: { quay } });
    const sandbox = await startSandbox(t);
    await sandbox.expose(larder.url);
    const docker = await startDockerd(sandbox);
    const name = `${new URL(larder.url).host}/quay/team/tools/app`;

    for (const greeting of ['first', 'second']) {
      await upstream.push('team/tools/app', 'stable', await busyboxImage({ greeting }));
      await docker('pull', `${name}:stable`);
      t.equal(await runImage(docker, `${name}:stable`), greeting, `runs the ${greeting} image`);
    }
    t.match(
      await docker.attempt('pull', `${name}:absent`),
      { code: 1, stderr: /not found/ },
      'an unknown tag',
    );
  });
});
