import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { ImageClient } from '#support/oci/image-client.js';
import { digestsOf, multiArchImage } from '#support/oci/images.js';
import { copyAllPlatforms, skopeo } from '#support/oci/skopeo.js';
import { run } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir } from '#support/scratch.js';

await onEachBackend(t, 'real clients push and pull', async (t, backend) => {
  const remotes = {
    seed: { type: 'local', package: 'docker' },
    own: { type: 'local', package: 'docker' },
    all: { type: 'virtual', package: 'docker', members: ['seed', 'own'] },
    files: { type: 'local' },
  };
  const larder = await startLarder(t, { ...backend, remotes });
  const { host } = new URL(larder.url);

  await t.test('skopeo', requires('skopeo', 'busybox'), async (t) => {
    for (const format of ['oci', 'docker']) {
      const image = await new ImageClient(larder, `seed/${format}`).push(
        await multiArchImage({ format }),
        'v1',
      );
      const [folder, name] = [`dir:${scratchDir(t)}`, `${host}/own/multi/${format}:v1`];
      await skopeo(
        t,
        'copy',
        '--all',
        '--src-tls-verify=false',
        `docker://${host}/seed/${format}:v1`,
        folder,
      );
      await skopeo(
        t,
        'copy',
        '--all',
        '--preserve-digests',
        '--dest-tls-verify=false',
        folder,
        `docker://${name}`,
      );
      t.strictSame(await copyAllPlatforms(t, name), digestsOf(image), `every platform in ${format} format`);

      await skopeo(t, 'delete', '--tls-verify=false', `docker://${name}`);
      await t.rejects(copyAllPlatforms(t, name), { output: /has no tag v1/ }, 'is gone after skopeo delete');
    }
  });

  await t.test('helm', requires('helm'), async (t) => {
    const cwd = scratchDir(t);
    const helm = (...args) => run(['helm', ...args], { cwd, env: { HOME: cwd } });
    for (const folder of ['demo', 'pulled']) mkdirSync(join(cwd, folder));
    writeFileSync(join(cwd, 'demo/Chart.yaml'), 'apiVersion: v2\nname: demo\nversion: 0.0.0\n');
    for (const version of ['1.0.0', '1.1.0+build.7']) {
      await helm('package', 'demo', '--version', version);
      await helm('push', `demo-${version}.tgz`, `oci://${host}/own/charts`, '--plain-http');
    }
    await helm('pull', `oci://${host}/all/charts/demo`, '--destination', 'pulled', '--plain-http');
    const [pushed, pulled] = ['.', 'pulled'].map((folder) =>
      readFileSync(join(cwd, folder, 'demo-1.1.0+build.7.tgz')),
    );
    t.ok(pulled.equals(pushed), 'finds the newest version, and gets its bytes');
  });

  await t.test('curl', requires('curl'), async (t) => {
    const cwd = scratchDir(t);
    const curl = (...args) => run(['curl', '--silent', '--fail', ...args], { cwd });
    // Large enough for curl to ask before it sends.
    const content = 'line\r\n'.repeat(300_000);
    writeFileSync(join(cwd, 'notes.txt'), content);
    const folder = `${larder.url}/api/v1/local/files`;
    await curl('--upload-file', 'notes.txt', `${folder}/raw/`);
    await curl('--form', 'file=@notes.txt', `${folder}/form/notes.txt`);
    for (const way of ['raw', 'form']) t.ok((await curl(`${folder}/${way}/notes.txt`)) === content, way);
  });
});
