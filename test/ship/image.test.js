// Builds the Dockerfile once, since that is most of the cost, and runs every case that needs the image.
import t from 'tap';

import { startDockerd } from '#support/oci/dockerd.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { startSandbox } from '#support/sandbox/sandbox.js';

import { containerCases } from './container-cases.js';
import { podCases } from './pod-cases.js';
import { importBaseImage } from './rigs/base-image.js';
import { CHECKOUT, VERSION } from './rigs/checkout.js';
import { containersOf } from './rigs/containers.js';
import { startLockfileRegistry } from './rigs/lockfile-registry.js';

const TO_BUILD = ['docker', 'namespaces', 'node24', 'busybox', 'make', 'npm-registry'];
const TO_RUN = ['curl', 'registry', 's3', 'redis'];

t.setTimeout(15 * 60_000);

async function buildImage(t, sandbox, docker) {
  const [registry] = await Promise.all([startLockfileRegistry(t), importBaseImage(t, docker, 'stand-in:24')]);
  await sandbox.expose(registry);
  const flags = `--network=host --build-arg BASE_IMAGE=stand-in:24 --build-arg NPM_CONFIG_REGISTRY=${registry}`;
  await sandbox.run(['make', '--directory', CHECKOUT, 'image', `BUILD_FLAGS=${flags}`]);
  return `localhost/larder:${VERSION}`;
}

t.test('the image', requires(...TO_BUILD, ...TO_RUN), async (t) => {
  const sandbox = await startSandbox(t);
  const docker = await startDockerd(sandbox, {
    'registry-mirrors': ['http://127.0.0.1:8000'],
    features: { buildkit: true },
  });
  const [image, s3, redis] = await Promise.all([buildImage(t, sandbox, docker), startS3(t), startRedis(t)]);
  const rig = { sandbox, docker, image, s3, redis, containers: containersOf(sandbox, docker) };

  await t.test('as a container', (t) => containerCases(t, rig));
  await t.test("in the chart's pods", requires('helm', 'openssl'), (t) => podCases(t, rig));
});
