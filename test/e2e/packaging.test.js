// Installs Larder in the three ways that the README offers. Each needs the npm registry for the dependencies.
import { cpSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

import t from 'tap';

import { startLarder } from '#support/larder.js';
import { startDistribution } from '#support/oci/distribution.js';
import { digestsOf, multiArchImage } from '#support/oci/images.js';
import { copyAllPlatforms } from '#support/oci/skopeo.js';
import { accepts, run, startProcess } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { freePort, scratchDir } from '#support/scratch.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const MINUTES = 60_000;

// Three installs and builds, which take minutes on two cores that other tests keep busy.
t.setTimeout(20 * MINUTES);

// npm needs the user's registry settings, but nothing that points back at this checkout or this test run.
const NPM_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) =>
      /^(HOME|NODE_EXTRA_CA_CERTS|(https?|no)_proxy|npm_config_(registry|userconfig|cache))$/i.test(name),
    ),
  ),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules/.bin'))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

/** A new repository that holds the checkout's files, uncommitted changes included, and nothing ignored. */
async function freshClone(t) {
  const clone = scratchDir(t);
  const listing = await run(['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: CHECKOUT,
    env: NPM_ENV,
  });
  const files = listing.split('\0').filter((file) => file && existsSync(join(CHECKOUT, file)));
  for (const file of files) cpSync(join(CHECKOUT, file), join(clone, file));
  const git = (...args) =>
    run(['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], { cwd: clone });
  await git('init');
  await git('add', '.');
  await git('commit', '--message', 'Snapshot');
  return clone;
}

/** Dependencies that an earlier install left in `project` are kept, which spares unpacking them again. */
async function installAndPull(t, project, packageSpec) {
  for (const path of ['package-lock.json', 'node_modules/.bin/larder', 'node_modules/larder-registry'])
    rmSync(join(project, path), { recursive: true, force: true });
  writeFileSync(join(project, 'package.json'), '{}');
  await run(['npm', 'install', packageSpec], { cwd: project, env: NPM_ENV });
  const cli = [join(project, 'node_modules/.bin/larder')];
  const env = { PATH: NPM_ENV.PATH };

  t.match(
    await run([...cli, 'check'], { cwd: project, env }),
    'dockerhub',
    'the shipped config is in the package',
  );

  const upstream = await startDistribution(t);
  const image = await multiArchImage();
  await upstream.push('library/busybox', 'latest', image);
  const dockerhub = { package: 'docker', base_url: upstream.url, registries: ['docker.io'] };
  const larder = await startLarder(t, { remotes: { dockerhub } }, { cli, env });
  t.strictSame(
    await copyAllPlatforms(t, `${new URL(larder.url).host}/busybox`),
    digestsOf(image),
    'serves a pull',
  );
}

t.test('packaging', requires('npm-registry', 'git', 'skopeo', 'registry', 'busybox'), async (t) => {
  const clone = await freshClone(t);
  const project = scratchDir(t);

  await t.test('make run, in a fresh clone', async (t) => {
    const port = await freePort();
    const make = startProcess(['make', 'run'], {
      cwd: clone,
      env: { ...NPM_ENV, LISTEN_ADDR: `127.0.0.1:${port}` },
    });
    t.teardown(make.stop);
    await make.ready(() => accepts(port), { timeout: 8 * MINUTES });

    const { remotes } = await (await fetch(`http://127.0.0.1:${port}/`)).json();
    t.match(JSON.stringify(remotes), 'dockerhub', 'serves the shipped config');
    t.ok(existsSync(join(clone, 'data')), 'from ./data');
  });

  await t.test('the tarball from npm pack', async (t) => {
    const output = await run(['npm', 'pack', '--silent'], { cwd: clone, env: NPM_ENV });
    await installAndPull(t, project, join(clone, output.trim().split('\n').at(-1)));
  });

  await t.test('an install from a git URL', (t) => installAndPull(t, project, `git+${pathToFileURL(clone)}`));
});
