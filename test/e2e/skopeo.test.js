import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { startDistribution } from '#support/oci/distribution.js';
import { digestsOf, multiArchImage } from '#support/oci/images.js';
import { copyAllPlatforms, skopeo } from '#support/oci/skopeo.js';
import { requires } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';

t.test('skopeo', requires('skopeo', 'registry', 'busybox'), async (t) => {
  const images = {
    docker: await multiArchImage({ format: 'docker' }),
    oci: await multiArchImage({ format: 'oci' }),
  };

  await onEachBackend(
    t,
    'copies multi-arch images with their digests unchanged',
    async (t, backend, parts) => {
      const upstream = await startDistribution(t);
      for (const [tag, image] of Object.entries(images)) await upstream.push('team/app', tag, image);
      const remotes = { ghcr: { package: 'docker', base_url: upstream.url } };
      const larder = await startLarder(t, { ...backend, remotes });
      const name = `${new URL(larder.url).host}/ghcr/team/app`;

      async function copyEach(situation) {
        for (const [tag, image] of Object.entries(images)) {
          t.strictSame(
            await copyAllPlatforms(t, `${name}:${tag}`),
            digestsOf(image),
            `${tag} format, ${situation}`,
          );
        }
      }

      await copyEach('cold');
      const { Tags } = JSON.parse(await skopeo(t, 'list-tags', '--tls-verify=false', `docker://${name}`));
      t.strictSame(Tags.sort(), ['docker', 'oci'], 'lists the tags');

      await upstream.stop();
      await restartFromStore(larder, parts);
      await copyEach('with the upstream stopped');
    },
  );
});
