import { readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { buildApk } from '#support/os-packages/alpine-repository.js';
import { readApkIndex } from '#support/os-packages/apk.js';
import { listedRpms } from '#support/os-packages/repodata.js';
import { buildRpms, specOf } from '#support/os-packages/rpm-repository.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { startS3Proxy } from '#support/s3-proxy.js';
import { startHost, storedKeys } from './support.js';

const remotes = { rpms: { type: 'local', package: 'rpm' }, apks: { type: 'local', package: 'alpine' } };
const urlOf = (host, path) => `${host.url}/api/v1/local/${path}`;
const put = (host, folder, { fileName, bytes }) => host.file('PUT', `${folder}/${fileName}`, { body: bytes });
const checksumsIn = async (host, folder) =>
  (await readApkIndex(urlOf(host, folder))).records.map(({ C }) => C);
const [tool, rebuilt, other] = await Promise.all(
  [{ pkgname: 'tool' }, { pkgname: 'tool', pkgdesc: 'Rebuilt' }, { pkgname: 'zoo' }].map((fields) =>
    buildApk(fields),
  ),
);

await t.test('two replicas on one bucket', requires('s3'), async (t) => {
  const s3 = await startS3(t);
  const proxy = await startS3Proxy(t, s3);
  const hosts = await Promise.all(
    [s3, proxy].map(({ config }) => startHost(t, { storage: { s3: config }, remotes })),
  );
  const [quick, slow] = hosts;

  /** Deletes four packages and uploads eight at once. Each change must show on the other replica straight away. */
  async function churn(t, folder, packageAt, listOn) {
    const packages = await Promise.all(Array.from({ length: 12 }, (_, index) => packageAt(index)));
    await Promise.all(packages.slice(0, 4).map((each) => put(quick, folder, each)));
    const changes = packages.map(async ({ fileName, bytes }, index) => {
      const [method, body] = index < 4 ? ['DELETE'] : ['PUT', bytes];
      const { status } = await hosts[index % 2].file(method, `${folder}/${fileName}`, { body });
      return [status, (await listOn(hosts[1 - (index % 2)])).includes(fileName)];
    });
    t.strictSame(
      await Promise.all(changes),
      packages.map((_, index) => [200, index >= 4]),
    );
    const remaining = packages.slice(4).map(({ fileName }) => fileName);
    for (const host of hosts) t.strictSame((await listOn(host)).sort(), remaining.sort());
  }

  await t.test('lose no concurrent change to RPMs', requires('dnf'), async (t) => {
    const bytes = (await buildRpms(t, specOf('tool', '1.0'))).files['tool.rpm'];
    await churn(
      t,
      'rpms',
      (index) => ({ fileName: `${index}.rpm`, bytes }),
      (host) => listedRpms(urlOf(host, 'rpms')),
    );
  });

  await t.test('lose no concurrent change to Alpine packages', async (t) => {
    const listOn = async (host) =>
      (await readApkIndex(urlOf(host, 'apks/x86_64'))).records.map(({ P, V }) => `${P}-${V}.apk`);
    await churn(t, 'apks/x86_64', (index) => buildApk({ pkgname: `p${index}` }), listOn);
  });

  await t.test('do not let a slow build replace a newer index', async (t) => {
    const folder = 'apks/build/x86_64';
    await put(quick, folder, tool);
    const gate = proxy.hold(/^PUT .*state\.json/);
    const late = checksumsIn(slow, folder);
    await gate.reached;
    await put(quick, folder, other);
    t.strictSame(await checksumsIn(quick, folder), [tool.checksum, other.checksum]);
    gate.open();
    t.strictSame(await late, [tool.checksum, other.checksum]);
  });

  await t.test('drop a package that was uploaded again during its deletion', async (t) => {
    const folder = 'apks/again/x86_64';
    await put(quick, folder, tool);
    const gate = proxy.hold(/^DELETE .*\/files\/again\//);
    const deletion = slow.file('DELETE', `${folder}/${tool.fileName}`);
    await gate.reached;
    await put(quick, folder, tool);
    t.strictSame(await checksumsIn(quick, folder), [tool.checksum]);
    gate.open();
    t.equal((await deletion).status, 200);
    t.strictSame(await checksumsIn(quick, folder), []);
  });

  await t.test('describe the package that replaced a slow upload', async (t) => {
    const folder = 'apks/replaced/x86_64';
    const gate = proxy.hold(/^PUT .*\/entries\/replaced\//);
    const upload = put(slow, folder, tool);
    await gate.reached;
    await quick.file('DELETE', `${folder}/${tool.fileName}`);
    t.equal((await put(quick, folder, rebuilt)).status, 200);
    gate.open();
    await upload;
    t.strictSame(await checksumsIn(quick, folder), [rebuilt.checksum]);
  });
});

await t.test('an index is kept for an hour after it was replaced, however old it was', async (t) => {
  const host = await startHost(t, { remotes });
  const generated = join(host.dataPath, 'store/apks/generated');
  const stored = async () =>
    (await storedKeys(host, {}, 'apks/generated/')).filter((key) => key.includes('/parts/'));
  async function publish(pkgname) {
    await put(host, 'apks/x86_64', await buildApk({ pkgname }));
    await checksumsIn(host, 'apks/x86_64');
  }
  function passTwoHours() {
    for (const name of readdirSync(generated, { recursive: true })) {
      const earlier = statSync(join(generated, name)).mtimeMs / 1000 - 7200;
      utimesSync(join(generated, name), earlier, earlier);
    }
  }

  await publish('a');
  const [oldest] = await stored();
  passTwoHours();
  await publish('b');
  await publish('c');
  t.ok((await stored()).includes(oldest), 'two quick changes spare it');
  passTwoHours();
  await publish('d');
  t.notOk((await stored()).includes(oldest), 'a later one removes it');
});
