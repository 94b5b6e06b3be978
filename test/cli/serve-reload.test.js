import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { assertDelivered, get, open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { until } from '#support/scratch.js';
import { Gate, stallAfter, startUpstream } from '#support/scripted-upstream.js';

const MiB = 1024 * 1024;
const upstream = await startUpstream(t);
const remote = { base_url: upstream.url };
const larder = await startLarder(t, { remotes: { files: remote } });
upstream.put('/tool.tar', 'a file');

const urlOf = (name, path = '/tool.tar') => `${larder.url}/api/v1/remote/${name}${path}`;
const configText = (remotes) => JSON.stringify({ storage: { path: larder.dataPath }, remotes });
const untilListed = (name) => until(async () => (await get(larder.url)).json.remotes.includes(name));

/** Loads `remotes` beside a new name, by which the test can tell that the reload is done. */
async function reload(remotes, write = (all) => larder.writeConfig({ remotes: all })) {
  const marker = `marker-${randomBytes(4).toString('hex')}`;
  write({ ...remotes, [marker]: remote });
  await untilListed(marker);
}

t.test('a replaced file adds and removes remotes, and keeps the cache', async (t) => {
  await get(urlOf('files'));
  await reload({ files: remote, added: remote });
  assertDelivered(t, await get(urlOf('added')), 'a file');
  await reload({ files: remote });

  t.equal((await get(urlOf('added'))).status, 404);
  t.equal((await get(urlOf('files'))).headers['x-artifact-source'], 'cache');
});

t.test('a file edited in place applies its patterns to cached content', async (t) => {
  assertDelivered(t, await get(urlOf('files')), 'a file');
  await reload({ files: { ...remote, exclude_patterns: ['tool'] } }, (remotes) =>
    writeFileSync(larder.configPath, configText(remotes)),
  );

  t.equal((await get(urlOf('files'))).status, 403);
});

t.test('a new base_url takes effect', async (t) => {
  const moved = await startUpstream(t);
  moved.put('/new.tar', 'from the new home');
  await reload({ files: { base_url: moved.url } });

  assertDelivered(t, await get(urlOf('files', '/new.tar')), 'from the new home');
});

t.test('transfers go on, even for a remote that was removed', async (t) => {
  const content = upstream.put('/big', randomBytes(2 * MiB));
  const gate = new Gate();
  upstream.on('/big', stallAfter(MiB, gate));
  await reload({ kept: remote, removed: remote });
  upstream.take();
  const transfers = [await open(urlOf('kept', '/big')), await open(urlOf('removed', '/big'))];
  await reload({ kept: remote });
  transfers.push(await open(urlOf('kept', '/big')));
  gate.open();

  for (const transfer of transfers) assertDelivered(t, await transfer.finish(), content);
  t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 200'], 'the late client joined the running download');
});

t.test('a bad file is reported, and the old config stays until a good one comes', async (t) => {
  await reload({ files: remote });
  larder.writeConfig({ remotes: { other: { ...remote, include_paterns: ['a'] } } });
  await until(() => larder.output().includes('include_paterns'));

  assertDelivered(t, await get(urlOf('files')), 'a file');
  t.equal((await get(urlOf('other'))).status, 404);
  t.equal((await get(`${larder.url}/ready`)).status, 200);
  await reload({ other: remote });
  assertDelivered(t, await get(urlOf('other')), 'a file');
});

t.test('SIGHUP reloads a file that has not changed, without dropping a transfer', async (t) => {
  const content = upstream.put('/held', randomBytes(2 * MiB));
  const gate = new Gate();
  upstream.on('/held', stallAfter(MiB, gate));
  await reload({ files: remote });
  const transfer = await open(urlOf('files', '/held'));
  const countReloads = () => larder.logs.filter(({ msg }) => /reload/i.test(msg)).length;
  const before = countReloads();
  process.kill(larder.pid, 'SIGHUP');
  await until(() => countReloads() > before);
  gate.open();

  assertDelivered(t, await transfer.finish(), content);
});

t.test('a ConfigMap swap is noticed, time after time', async (t) => {
  // Kubernetes links the file through `..data`, and repoints only that link.
  function swap(version, text) {
    mkdirSync(join(larder.dir, `..${version}`));
    writeFileSync(join(larder.dir, `..${version}`, 'remotes.yaml'), text);
    symlinkSync(`..${version}`, join(larder.dir, '..data_tmp'));
    renameSync(join(larder.dir, '..data_tmp'), join(larder.dir, '..data'));
    rmSync(join(larder.dir, `..${version - 1}`), { recursive: true, force: true });
  }
  swap(0, readFileSync(larder.configPath));
  rmSync(larder.configPath);
  symlinkSync('..data/remotes.yaml', larder.configPath);
  await larder.restart();

  for (const version of [1, 2]) {
    await reload({ [`mapped-${version}`]: remote }, (remotes) => swap(version, configText(remotes)));
    assertDelivered(t, await get(urlOf(`mapped-${version}`)), 'a file');
  }
});
