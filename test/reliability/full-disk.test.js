import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { assertDelivered, assertFailedVisibly, get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, publish, putJson } from '#support/npm/packages.js';
import { blobOf, ImageClient } from '#support/oci/image-client.js';
import { buildApk } from '#support/os-packages/alpine-repository.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { scratchDir, until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { corrupt, withHeaders } from '#support/scripted-upstream.js';
import { blobUrl, fileKey, fileUrl, MiB, namesIn, pullAndSettle, remotesOn, sourceOf } from './support.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const DISK_SIZE = 8 * MiB;

/** The disk is mounted in Larder's own namespace, so it goes when the process does. `disk` leads into it. */
async function startOnSmallDisk(t, storage, hosted) {
  const upstream = await startRegistry(t);
  const dir = scratchDir(t);
  const data = join(dir, 'data');
  mkdirSync(data);
  const script = `mount -t tmpfs -o size=${DISK_SIZE} tmpfs "$0" && exec "$@"`;
  const cli = ['unshare', '--mount', 'sh', '-c', script, data, process.execPath, MAIN];
  const larder = await startLarder(
    t,
    { storage, remotes: { ...remotesOn(upstream), ...hosted } },
    { dir, cli },
  );
  return { upstream, larder, disk: `/proc/${larder.pid}/root${data}` };
}

/** Takes all the free space, as another program might. Returns what gives it back. */
function fillUp(t, disk) {
  const path = join(disk, 'ballast');
  t.throws(() => writeFileSync(path, Buffer.alloc(DISK_SIZE + 1)), { code: 'ENOSPC' }, 'the disk is full');
  return () => rmSync(path);
}

async function pullsGoOn(t, storage, isStored) {
  const { upstream, larder, disk } = await startOnSmallDisk(t, storage);

  await t.test('with no free byte', async (t) => {
    const free = fillUp(t, disk);
    const image = upstream.putImage('team/app', 'v1');
    assertDelivered(t, await get(`${larder.url}/v2/hub/team/app/manifests/v1`), image.body, 'a tag');
    const blob = upstream.putBlob('team/app', randomBytes(3 * MiB));
    for (const response of await Promise.all([1, 2, 3].map(() => get(blobUrl(larder, blob)))))
      assertDelivered(t, response, blob.body, 'a layer, to one of several clients');
    const range = await get(blobUrl(larder, blob), { range: 'bytes=100-199' });
    assertDelivered(t, range, blob.body.subarray(100, 200), 'a range of a layer', 206);
    const spoilt = upstream.putBlob('team/app', randomBytes(3 * MiB));
    upstream.on(`/v2${spoilt.path}`, corrupt());
    assertFailedVisibly(t, await get(blobUrl(larder, spoilt)), 'wrong bytes are still caught');
    free();
  });

  await t.test('when a download is larger than the disk', async (t) => {
    const body = upstream.put('/huge', randomBytes(DISK_SIZE + 2 * MiB));
    assertDelivered(t, await pullAndSettle(larder, fileUrl(larder, 'huge')), body);
    await t.resolves(
      until(() => namesIn(disk, 'spool').length === 0),
      'its part on the disk is removed',
    );
  });

  await t.test('when the cache itself has filled the disk, and room is made', async (t) => {
    for (let index = 0; index < 12; index++) {
      const body = upstream.put(`/file-${index}`, randomBytes(MiB));
      assertDelivered(t, await pullAndSettle(larder, fileUrl(larder, `file-${index}`)), body);
    }
    upstream.put('/last', randomBytes(MiB));
    const isHit = async () => sourceOf(await pullAndSettle(larder, fileUrl(larder, 'last'))) === 'cache';
    await until(isHit, { interval: 250 });
    t.ok(await isStored(disk, 'last'), 'a new file is cached again');
  });
}

t.jobs = 3;

t.test('pulls go on, on the filesystem', requires('root', 'namespaces'), (t) =>
  pullsGoOn(t, {}, (disk, name) => namesIn(disk, 'store', fileKey('')).includes(`${name}@`)),
);

t.test('pulls go on, on S3', requires('root', 'namespaces', 's3'), async (t) => {
  const s3 = await startS3(t);
  await pullsGoOn(t, { s3: s3.config }, async (_, name) => (await s3.keys()).includes(fileKey(name)));
});

t.test('a use counts though the disk is too full to record it', requires('root', 'namespaces'), async (t) => {
  const { upstream, larder, disk } = await startOnSmallDisk(t, {});
  const stored = () => namesIn(disk, 'store', fileKey('')).sort();
  for (const name of ['a', 'b', 'c', 'd']) upstream.put(`/${name}`, randomBytes(MiB));
  for (const name of ['a', 'b', 'c']) await pullAndSettle(larder, fileUrl(larder, name));
  // Once the record of uses is removed, every write to it needs new space. It is saved twice a second.
  await sleep(1_000);
  rmSync(join(disk, 'last-use'), { force: true });
  fillUp(t, disk);
  await get(fileUrl(larder, 'a'));
  await get(fileUrl(larder, 'd'));

  await until(() => stored().length < 3);
  t.strictSame(stored(), ['a@', 'c@']);
});

for (const [limit, storage] of Object.entries({
  'the budget': { max_cache_size: '5MiB' },
  'the whole cache': {},
})) {
  t.test(
    `an object larger than ${limit} and the free disk evicts nothing`,
    requires('root', 'namespaces'),
    async (t) => {
      const { upstream, larder, disk } = await startOnSmallDisk(t, storage, { own: { type: 'local' } });
      for (let index = 0; index < 20; index++) {
        upstream.put(`/small-${index}`, randomBytes(200_000));
        await pullAndSettle(larder, fileUrl(larder, `small-${index}`));
      }
      const body = randomBytes(DISK_SIZE + MiB);
      for (const name of ['huge', 'unmeasured']) upstream.put(`/${name}`, body);
      upstream.on('/unmeasured', withHeaders({ 'content-length': null }));
      for (let round = 0; round < 4; round++) {
        for (const name of ['huge', 'unmeasured'])
          assertDelivered(t, await pullAndSettle(larder, fileUrl(larder, name)), body);
        // Eviction looks twice a second.
        await sleep(300);
      }
      const upload = await request(`${larder.url}/api/v1/local/own/huge`, { method: 'PUT', body });
      await sleep(1_000);
      t.equal(upload.status, 507, 'nor does an upload of it');
      t.equal(namesIn(disk, 'store', fileKey('')).length, 20);
    },
  );
}

t.test('on a full disk, whatever frees space works', requires('root', 'namespaces'), async (t) => {
  const packages = { images: 'docker', npm: 'npm', jars: 'maven', apks: 'alpine', own: 'generic' };
  const hosted = Object.fromEntries(
    Object.entries(packages).map(([name, kind]) => [name, { type: 'local', package: kind }]),
  );
  const { upstream, larder, disk } = await startOnSmallDisk(t, {}, hosted);
  const at = (path) => `${larder.url}/api/v1/local/${path}`;
  const status = async (method, url, body) => (await request(url, { method, body })).status;
  const image = new ImageClient(larder, 'images/app');
  await image.putBlob(blobOf());
  // The record is far larger than any tarball, so removing one of those does not make room to rewrite it.
  const notes = 'note '.repeat(40_000);
  for (const version of ['1.0.0', '1.0.1', '1.0.2'])
    await publish(at('npm'), await makePackage('kit', version, { notes }));
  for (const path of ['jars/g/a/1/a-1.jar', 'jars/g/a/2/a-2.jar', 'own/a'])
    await status('PUT', at(path), 'content');
  await status('PUT', at('apks/x86/a-1.0-r0.apk'), (await buildApk({ pkgname: 'a', arch: 'x86' })).bytes);
  upstream.put('/cached', 'content');
  await pullAndSettle(larder, fileUrl(larder, 'cached'));
  await sleep(2_100);

  let fillings = 0;
  function fillAgain() {
    try {
      writeFileSync(join(disk, `filling-${++fillings}`), Buffer.alloc(DISK_SIZE));
    } catch (error) {
      t.equal(error.code, 'ENOSPC', 'the disk is full');
    }
  }
  const admin = (job) => request(`${larder.url}/api/v1/admin/${job}`, { method: 'POST' });
  fillAgain();
  t.match(
    (await admin('purge?repository=files')).json,
    { repositories: { files: { objects: 1 } } },
    'a purge',
  );
  fillAgain();
  t.equal(
    await status('PUT', at('own/b'), 'content'),
    507,
    'an upload does not get the room that is held back',
  );
  t.match((await admin('gc?grace=0')).json, { repositories: { images: { removed: { blobs: 1 } } } }, 'gc');
  for (const version of ['1.0.0', '1.0.1']) {
    fillAgain();
    const { json: packument } = await get(at('npm/kit?write=true'));
    delete packument.versions[version];
    t.equal(
      (await putJson(at(`npm/kit/-rev/${packument._rev}`), packument)).status,
      200,
      `unpublishing ${version}`,
    );
  }
  fillAgain();
  const { json: left } = await get(at('npm/kit?write=true'));
  t.strictSame(Object.keys(left.versions), ['1.0.2']);
  for (const path of [`npm/kit/-rev/${left._rev}`, 'jars/g/a/1/', 'apks/x86/a-1.0-r0.apk', 'own/a']) {
    fillAgain();
    t.match(String(await status('DELETE', at(path))), /^20[04]$/, `deleting ${path}`);
  }
  t.notMatch((await get(at('jars/g/a/maven-metadata.xml'))).text, '<version>1<');
});
