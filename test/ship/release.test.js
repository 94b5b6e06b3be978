import { appendFileSync, cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import semver from 'semver';
import t from 'tap';
import { parse } from 'yaml';

import { startLarder } from '#support/larder.js';
import { attempt, run } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir } from '#support/scratch.js';

import { CHECKOUT, VERSION } from './rigs/checkout.js';

const TRACKED = ['Dockerfile', 'Makefile', 'helm', 'package.json', 'package-lock.json', 'scripts'];

/** Every distinct version that is written down in a checkout. */
function versionsIn(dir) {
  const read = (path) => readFileSync(join(dir, path), 'utf8');
  const lock = JSON.parse(read('package-lock.json'));
  const chart = parse(read('helm/larder/Chart.yaml'));
  const [, label] = /image\.version="(.*)"/.exec(read('Dockerfile'));
  const { version } = JSON.parse(read('package.json'));
  return [
    ...new Set([version, lock.version, lock.packages[''].version, chart.version, chart.appVersion, label]),
  ];
}

/** A new repository, so that no tag can reach the checkout's. */
async function newRepository(t) {
  const dir = scratchDir(t);
  const options = { cwd: dir, env: { HOME: dir } };
  const git = async (...args) => (await run(['git', ...args], options)).trim();
  for (const path of TRACKED) cpSync(join(CHECKOUT, path), join(dir, path), { recursive: true });
  await git('init');
  await git('config', 'user.name', 'Test');
  await git('config', 'user.email', 'test@example.com');
  await git('add', '.');
  await git('commit', '--message', 'Snapshot');
  return { dir, git, make: (target) => attempt(['make', target], options) };
}

t.test('the checkout has one version', async (t) => t.strictSame(versionsIn(CHECKOUT), [VERSION]));

t.test('make patch, minor and major', requires('git', 'make'), async (t) => {
  const { dir, git, make } = await newRepository(t);
  let version = VERSION;
  for (const part of ['patch', 'minor', 'major']) {
    version = semver.inc(version, part);
    t.has(await make(part), { code: 0 }, part);
    t.equal(await git('describe', '--dirty'), `v${version}`, 'an annotated tag on a clean tree');
    t.strictSame(versionsIn(dir), [version]);
    t.match(await git('show', '--shortstat'), '4 files changed, 6 insertions(+), 6 deletions(-)');
  }

  for (const path of ['dist', 'config']) cpSync(join(CHECKOUT, path), join(dir, path), { recursive: true });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(dir, 'node_modules'));
  const cli = [process.execPath, join(dir, 'dist/cli/main.js')];
  const larder = await startLarder(t, { remotes: { own: { type: 'local' } } }, { cli });
  t.equal((await run([...cli, '--version'])).trim(), version);
  t.has(await (await fetch(larder.url)).json(), { version });
  t.match(await larder.metrics(), `larder_build_info{version="${version}"} 1`);
});

const OBSTACLES = {
  'uncommitted changes': ({ dir }) => appendFileSync(join(dir, 'Dockerfile'), '# A draft\n'),
  'HEAD is detached': ({ git }) => git('checkout', '--detach'),
  'exists already': ({ git }) => git('tag', `v${semver.inc(VERSION, 'patch')}`),
  "Chart.yaml does not have package.json's version": ({ dir, git }) => {
    writeFileSync(join(dir, 'helm/larder/Chart.yaml'), `version: ${VERSION}1\nappVersion: ${VERSION}\n`);
    return git('commit', '--all', '--message', 'Drift');
  },
  'git tag failed': async ({ git }) => {
    await git('config', 'tag.gpgSign', 'true');
    await git('config', 'gpg.program', 'false');
  },
};

t.test('a release that cannot be made changes nothing', requires('git', 'make'), async (t) => {
  for (const [reason, arrange] of Object.entries(OBSTACLES)) {
    const repository = await newRepository(t);
    const { git, make } = repository;
    const state = async () => [await git('show-ref', '--head'), await git('diff', 'HEAD')];
    await arrange(repository);
    const before = await state();
    t.match(await make('patch'), { code: 2, stderr: reason }, reason);
    t.strictSame(await state(), before);
  }
});
