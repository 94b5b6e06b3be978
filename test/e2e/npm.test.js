import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import t from 'tap';

import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, npmRepositories, offer, publish } from '#support/npm/packages.js';
import { npmProject } from '#support/npm/project.js';
import { startVerdaccio } from '#support/npm/verdaccio.js';
import { requires } from '#support/requires.js';
import { respond, startUpstream } from '#support/scripted-upstream.js';

const NAMES = ['left', '@public/right', 'tool', '@acme/kit'];
const DEPENDENCIES = { left: '^1.0.0', tool: '^1.0.0', '@acme/kit': '^1.0.0' };
const INSTALLED = ['left@1.1.0', 'tool@1.0.0', '@acme/kit@1.0.0'];

t.test('the real clients, with Verdaccio as the upstream', requires('verdaccio'), async (t) => {
  const verdaccio = await startVerdaccio(t);
  for (const [name, version, fields] of [
    ['@public/right', '2.0.0'],
    ['left', '1.0.0'],
    ['left', '1.1.0', { dependencies: { '@public/right': '^2.0.0' } }],
    ['tool', '0.1.0'],
  ]) {
    t.equal((await publish(verdaccio.url, await makePackage(name, version, fields))).status, 201);
  }
  const larder = await startLarder(t, { remotes: npmRepositories(verdaccio, { cache: { index_ttl: 0 } }) });
  const registry = `${larder.url}/npm`;
  const app = npmProject(t, registry, { dependencies: DEPENDENCIES });

  for (const name of ['tool', '@acme/kit']) {
    await t.test(`npm publishes and maintains ${name}`, async (t) => {
      const author = npmProject(t, registry, { name });
      const packument = async () => (await get(`${registry}/${name}`)).json;
      author.write('index.js', `module.exports = '${name}@1.0.0';`);
      await author.run('npm', 'publish');
      await publish(registry, await makePackage(name, '2.0.0'), 'next');
      await author.run('npm', 'dist-tag', 'add', `${name}@1.0.0`, 'stable');
      await author.run('npm', 'deprecate', `${name}@2`, 'Stay on 1');
      t.hasStrict(JSON.parse(await author.run('npm', 'view', '--json', `${name}@next`)), {
        versions: ['1.0.0', '2.0.0'],
        'dist-tags': { latest: '1.0.0', next: '2.0.0', stable: '1.0.0' },
        deprecated: 'Stay on 1',
      });
      await author.run('npm', 'unpublish', `${name}@2.0.0`);
      const { versions, 'dist-tags': tags } = await packument();
      t.same([Object.keys(versions), tags], [['1.0.0'], { latest: '1.0.0', stable: '1.0.0' }]);
    });
  }

  await t.test('npm removes a tag, pings and searches', async (t) => {
    await app.run('npm', 'dist-tag', 'rm', '@acme/kit', 'stable');
    t.same((await get(`${registry}/-/package/@acme/kit/dist-tags`)).json, { latest: '1.0.0' });
    t.match((await app.attempt('npm', 'ping')).stderr, 'PONG');
    t.match(JSON.parse(await app.run('npm', 'search', '--json', 'left')), [{ name: 'left' }]);
  });

  await t.test('npm prints a refusal as a sentence', async (t) => {
    const author = npmProject(t, registry, { name: 'tool', version: '2.0.0' });
    t.match(await author.attempt('npm', 'publish'), {
      code: 1,
      stderr: /409 Conflict.* - tool@2\.0\.0 was published before, and a version cannot change/,
    });
    t.match((await app.attempt('npm', 'deprecate', 'left', 'No')).stderr, ' - left is not hosted in ours');
  });

  await t.test('npm installs', async (t) => {
    await app.run('npm', 'install');
    t.same(await app.load(...NAMES), INSTALLED.toSpliced(1, 0, '@public/right@2.0.0'));
    t.equal(
      JSON.parse(app.read('package-lock.json')).packages['node_modules/@public/right'].resolved,
      `${registry}/@public/right/-/right-2.0.0.tgz`,
    );
  });

  for (const client of ['pnpm', 'yarn']) {
    await t.test(`${client} installs`, requires(client), async (t) => {
      const project = npmProject(t, registry, { dependencies: DEPENDENCIES });
      await project.run(client, 'install');
      t.same(await project.load(...Object.keys(DEPENDENCIES)), INSTALLED);
      const lockfile = project.read(client === 'pnpm' ? 'pnpm-lock.yaml' : 'yarn.lock');
      t.equal(lockfile.includes(registry), client === 'yarn', "only Yarn's lockfile records the address");
    });
  }

  await t.test('npm ci needs no upstream', async (t) => {
    await verdaccio.stop();
    await larder.restart();
    app.reset();
    await app.run('npm', 'ci');
    t.same(await app.load(...Object.keys(DEPENDENCIES)), INSTALLED);
  });
});

// Verdaccio has no advisories of its own, so the upstream is scripted here.
t.test('npm audit', async (t) => {
  const upstream = await startUpstream(t);
  const names = ['left', '@public/right'];
  for (const name of names) offer(upstream, [await makePackage(name, '1.0.0')]);
  const larder = await startLarder(t, { remotes: npmRepositories(upstream) });
  const dependencies = Object.fromEntries(names.map((name) => [name, '1.0.0']));
  const app = npmProject(t, `${larder.url}/npm`, { dependencies });
  await app.run('npm', 'install');

  upstream.once(/^POST .*advisories\/bulk/, async (reply, response, request) => {
    const body = await buffer(request);
    const asked = JSON.parse(request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body);
    const advisories = Object.keys(asked).map((name, id) => [
      name,
      [{ id, title: `A hole in ${name}`, severity: 'high', vulnerable_versions: '*', url: upstream.url }],
    ]);
    respond(200, {}, JSON.stringify(Object.fromEntries(advisories)))(reply, response);
  });
  const found = await app.attempt('npm', 'audit');
  for (const name of names) t.match(found, { code: 1, stdout: `A hole in ${name}` });

  upstream.on(/^POST /, respond(503));
  const failed = await app.attempt('npm', 'audit');
  t.match(failed, { code: 1, stderr: 'The upstream of public answered 503' }, 'fails when the upstream does');
  t.notMatch(failed.stdout, 'vulnerabilities');
});
