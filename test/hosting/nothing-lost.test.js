import { readdirSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { startBrowser } from '#support/browser.js';
import { get, request } from '#support/client.js';
import { startGuarded } from '#support/guarded-larder.js';
import { makePackage, publish } from '#support/npm/packages.js';
import { blobOf, imageOf } from '#support/oci/image-client.js';
import { readApkIndex } from '#support/os-packages/apk.js';
import { buildApk } from '#support/os-packages/alpine-repository.js';
import { requires } from '#support/requires.js';
import { until } from '#support/scratch.js';
import { digestOf } from '#support/scripted-registry.js';
import { outlastGrace, startHost, storedKeys } from './support.js';

t.jobs = 2;

t.test('one damaged object', async (t) => {
  const remotes = {
    versions: { type: 'local', package: 'bucket' },
    apks: { type: 'local', package: 'alpine' },
    jars: { type: 'local', package: 'maven' },
    npm: { type: 'local', package: 'npm' },
  };
  const host = await startHost(t, { remotes, storage: { memory_cache_size: 0 } });
  const damage = (key) => truncateSync(join(host.dataPath, 'store', `${key}@`), 3);
  const keyOf = ({ digest }) => digest.replace(':', '/');

  await t.test('leaves the other files listed', async (t) => {
    for (const name of 'abc') await host.file('PUT', `files/${name}`, { body: name });
    damage('files/files/b');
    t.strictSame(
      (await host.file('GET', 'files/')).json.files.map(({ file_path }) => file_path),
      ['a', 'c'],
    );
    t.match(
      await host.file('GET', 'files/b'),
      { status: 500, text: /damaged/ },
      'and is still an error itself',
    );
    await t.resolves(until(() => host.logs.some(({ msg }) => msg === 'hosted content is damaged')));
  });

  await t.test('the other versions', async (t) => {
    for (const version of '123') {
      const headers = {
        'x-artifact-version': version,
        'x-artifact-digest': digestOf(version),
        'x-uploaded-by': 'ci',
        'x-provenance-source': 'test',
      };
      await host.file('PUT', 'versions/b/a', { body: version, headers });
    }
    damage('versions/versions/b/a/2');
    t.strictSame(
      (await host.file('GET', 'versions/b/a/versions')).json.versions.map(({ version }) => version),
      ['1', '3'],
    );
  });

  await t.test('the other packages in a generated index', async (t) => {
    for (const pkgname of 'abc')
      await host.file('PUT', `apks/x86/${pkgname}-1.0-r0.apk`, {
        body: (await buildApk({ pkgname, arch: 'x86' })).bytes,
      });
    damage('apks/files/x86/a-1.0-r0.apk');
    damage('apks/entries/x86/b-1.0-r0.apk');
    t.strictSame(
      (await readApkIndex(`${host.url}/api/v1/local/apks/x86`)).records.map(({ P }) => P),
      ['c'],
    );
  });

  await t.test('of Maven metadata is rebuilt by the next deploy', async (t) => {
    const deploy = (version) => host.file('PUT', `jars/g/a/${version}/a-${version}.jar`, { body: version });
    await deploy('1');
    damage('jars/metadata/g/a/maven-metadata.json');
    t.equal((await deploy('2')).status, 201);
    t.match((await host.file('GET', 'jars/g/a/maven-metadata.xml')).text, /<version>1<.*<version>2</s);
  });

  await t.test('of npm can be removed, and published again', async (t) => {
    const pack = await makePackage('kit', '1.0.0');
    await publish(`${host.url}/npm`, pack);
    damage('npm/packages/kit/package.json');
    t.equal((await host.file('DELETE', 'npm/kit/-rev/any')).status, 200);
    t.strictSame(await storedKeys(host, {}, 'npm/packages/'), []);
    t.equal((await publish(`${host.url}/npm`, pack)).status, 201);
  });

  await t.test('the other referrers, and the other images collected', async (t) => {
    const [app, other] = [host.image('own/app'), host.image('own/other')];
    const subject = imageOf();
    const referrers = [imageOf({ subject }), imageOf({ subject })];
    await app.push(subject, 'v1');
    for (const referrer of referrers) await app.push(referrer);
    damage(`own/referrers/app/${keyOf(subject)}/${referrers[0].digest.replace(':', '-')}.json`);
    t.strictSame(await app.referrers(subject), [referrers[1].digest]);

    await other.putBlob(blobOf());
    damage(`own/manifests/app/${keyOf(subject)}`);
    await outlastGrace();
    t.match((await host.collect('untagged=true')).removed, { blobs: 1, manifests: 0 });
    t.equal(
      await app.outcome('GET', `blobs/${subject.layers[0].digest}`),
      '200',
      'while its own image keeps all',
    );
  });
});

t.test('hosted content that belongs to no local repository', async (t) => {
  const remote = { package: 'npm', base_url: 'http://127.0.0.1:1' };
  const remotes = {
    ours: { type: 'local', package: 'npm' },
    files: { type: 'local' },
    emptied: { type: 'local' },
  };
  const larder = await startGuarded(t, { remotes });
  await publish(`${larder.url}/npm`, await makePackage('kit', '1.0.0'));
  for (const name of ['files', 'emptied']) await larder.anonymous.put(`/api/v1/local/${name}/a`, 'a');
  await request(`${larder.url}/api/v1/local/emptied/a`, { method: 'DELETE' });
  const shown = async () => (await get(`${larder.url}/api/v1/admin/overview`)).json.warnings;
  const untilShown = (count) => until(async () => (await shown()).length === count && shown());
  const logged = () =>
    larder.logs.filter(({ level, msg }) => level === 40 && msg.includes('is not served')).length;
  const before = readdirSync(join(larder.dataPath, 'store'), { recursive: true });

  await larder.reloadWith({ remotes: { ours: remote } });
  t.match(await untilShown(2), [
    /of files .* no repository has that name/,
    /of ours .* is a remote repository now/,
  ]);
  await t.resolves(
    until(() => logged() === 2),
    'is warned of on a reload',
  );
  await larder.restart();
  await t.resolves(
    until(() => logged() === 4),
    'and at start',
  );

  await t.test('and on the page', requires('chromium'), async (t) => {
    const page = await (await startBrowser(t)).open(t, `${larder.url}/ui/`);
    await t.resolves(page.getByText('hosted content of ours that is not served').waitFor());
  });

  await larder.reloadWith({ remotes: { ...remotes, ours: { type: 'local', package: 'maven' } } });
  t.match(await untilShown(1), [/of ours .* not of the package maven/], 'a change of package too');
  await larder.reloadWith({ remotes });
  await t.resolves(untilShown(0), 'until the config is mended');
  t.strictSame(
    readdirSync(join(larder.dataPath, 'store'), { recursive: true }),
    before,
    'and nothing has gone',
  );
});
