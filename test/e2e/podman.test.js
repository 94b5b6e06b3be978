import t from 'tap';

import { startLarder } from '#support/larder.js';
import { startDistribution } from '#support/oci/distribution.js';
import { multiArchImage } from '#support/oci/images.js';
import { podmanIn } from '#support/oci/podman.js';
import { requires } from '#support/requires.js';
import { startSandbox } from '#support/sandbox/sandbox.js';

t.test(
  'podman pulls through a mirror',
  requires('podman', 'namespaces', 'registry', 'busybox'),
  async (t) => {
    const upstream = await startDistribution(t);
    const image = await multiArchImage();
    await upstream.push('team/app', '1', image);
    const larder = await startLarder(t, { remotes: { quay: { package: 'docker', base_url: upstream.url } } });
    const sandbox = await startSandbox(t);
    await sandbox.expose(larder.url);
    const podman = podmanIn(
      sandbox,
      `[[registry]]
     location = "quay.io"
     [[registry.mirror]]
     location = "${new URL(larder.url).host}/quay"
     insecure = true`,
    );

    await podman('pull', 'quay.io/team/app:1');

    const [{ RepoDigests }] = JSON.parse(await podman('image', 'inspect', 'quay.io/team/app:1'));
    const expected = [image, image.children[0]].map(({ digest }) => `quay.io/team/app@${digest}`);
    t.strictSame(RepoDigests.sort(), expected.sort(), "the image has the upstream's name and digests");
  },
);
