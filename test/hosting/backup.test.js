import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { imageOf } from '#support/oci/image-client.js';
import { run } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { scratchDir } from '#support/scratch.js';
import { MiB, startHost } from './support.js';

/** Fills a Larder, and checks the one that `restore` starts from its backup. The commands are those of docs/storage.md. */
async function survivesBackup(t, config, restore) {
  const original = await startHost(t, config);
  const image = await original.image('own/app').push(imageOf(), 'v1');
  const signature = await original.image('own/app').push(imageOf({ subject: image }));
  const body = randomBytes(17 * MiB);
  await original.file('PUT', 'files/Large%20file', { body });
  await original.stop();

  const restored = await restore(original);
  const app = restored.image('own/app');
  t.strictSame(await app.faultsIn(image, 'v1'), []);
  t.strictSame(await app.referrers(image), [signature.digest]);
  assertDelivered(t, await restored.file('GET', 'files/Large%20file'), body);
  t.strictSame(await app.faultsIn(await app.push(imageOf(), 'v1'), 'v1'), [], 'and takes pushes');
}

await t.test('a data folder is restored from a tar archive', (t) =>
  survivesBackup(t, {}, async ({ dir: cwd }) => {
    const dir = scratchDir(t);
    await run(['tar', '-C', 'data', '-cf', join(dir, 'backup.tar'), '_larder.json', 'store'], { cwd });
    await run(['sh', '-c', 'mkdir data && tar -C data -xf backup.tar'], { cwd: dir });
    return startHost(t, {}, { dir });
  }),
);

await t.test("a bucket is restored from rclone's copy", requires('s3', 'rclone'), async (t) => {
  const s3 = await startS3(t);
  const [backup, target] = [s3.newBucket(), s3.newBucket()];
  const env = {
    HOME: scratchDir(t),
    RCLONE_CONFIG_S3_TYPE: 's3',
    RCLONE_CONFIG_S3_PROVIDER: 'Ceph',
    RCLONE_CONFIG_S3_ENDPOINT: s3.config.endpoint,
    RCLONE_CONFIG_S3_ACCESS_KEY_ID: s3.config.access_key,
    RCLONE_CONFIG_S3_SECRET_ACCESS_KEY: s3.config.secret_key,
  };
  // A second name for the gateway makes rclone download and upload, as it does between two providers.
  for (const [name, value] of Object.entries(env)) env[name.replace('_S3_', '_VAULT_')] = value;
  await survivesBackup(t, { storage: { s3: s3.config } }, async () => {
    await run(['rclone', 'sync', '--metadata', `s3:${s3.config.bucket}`, `vault:${backup.bucket}`], { env });
    await run(['rclone', 'sync', '--metadata', `vault:${backup.bucket}`, `s3:${target.bucket}`], { env });
    return startHost(t, { storage: { s3: target } });
  });
});
