import { spawnSync } from 'node:child_process';
import {
  appendFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

import t from 'tap';

import { watchConfig } from '#dist/config/watch.js';
import { scratchDir, until } from '#support/scratch.js';

const LONGER_THAN_A_NOTICE_MS = 1300;
t.jobs = 8;

function setUp(t) {
  const dir = scratchDir(t);
  const file = join(dir, 'remotes.yaml');
  writeFileSync(file, 'old');
  return { dir, file };
}

/** What `read` returned at each notice. */
function watch(t, path, read = () => true) {
  const notices = [];
  t.teardown(watchConfig(path, () => notices.push(read())));
  return notices;
}

t.test('an edit, then two saves that rename over the file', async (t) => {
  const { file } = setUp(t);
  const notices = watch(t, file, () => readFileSync(file, 'utf8'));
  writeFileSync(file, 'edited');
  await until(() => notices.length === 1);
  for (const [index, content] of ['second', 'third!'].entries()) {
    writeFileSync(`${file}~`, content);
    renameSync(`${file}~`, file);
    await until(() => notices.length === index + 2);
  }
  t.strictSame(notices, ['edited', 'second', 'third!']);
});

t.test('a file that is being written is noticed once, when it is whole', async (t) => {
  const { file } = setUp(t);
  const notices = watch(t, file, () => readFileSync(file, 'utf8'));
  writeFileSync(file, '');
  for (const digit of '0123456789') {
    await sleep(150);
    appendFileSync(file, digit);
  }
  await sleep(LONGER_THAN_A_NOTICE_MS);
  await until(() => notices.length > 0);
  t.strictSame(notices, ['0123456789']);
});

t.test('a directory: YAML files count, and others do not', async (t) => {
  const { dir, file } = setUp(t);
  const notices = watch(t, dir);
  writeFileSync(join(dir, '.remotes.yaml.swp'), '');
  await sleep(LONGER_THAN_A_NOTICE_MS);
  t.equal(notices.length, 0);
  writeFileSync(join(dir, 'more.yml'), '');
  t.equal(await until(() => notices.length), 1);
  rmSync(file);
  t.ok(await until(() => notices.length === 2));
});

t.test('a ConfigMap swap, whether the file or the mount is watched', async (t) => {
  const dir = scratchDir(t);
  const file = join(dir, 'remotes.yaml');
  function publish(version) {
    mkdirSync(join(dir, `..${version}`));
    writeFileSync(join(dir, `..${version}`, 'remotes.yaml'), version);
    symlinkSync(`..${version}`, join(dir, '..data_tmp'));
    renameSync(join(dir, '..data_tmp'), join(dir, '..data'));
  }
  publish('v1');
  symlinkSync('..data/remotes.yaml', file);
  const watchers = [file, dir].map((path) => watch(t, path, () => readFileSync(file, 'utf8')));
  publish('v2');
  await until(() => watchers.every((notices) => notices.length > 0));
  t.strictSame(watchers, [['v2'], ['v2']]);
});

t.test('a file that vanishes and returns', async (t) => {
  const { file } = setUp(t);
  const notices = watch(t, file);
  rmSync(file);
  t.equal(await until(() => notices.length), 1);
  writeFileSync(file, 'back');
  t.ok(await until(() => notices.length === 2));
});

t.test('nothing is noticed after stop', async (t) => {
  const { file } = setUp(t);
  let notices = 0;
  watchConfig(file, () => notices++)();
  writeFileSync(file, 'edited');
  await sleep(LONGER_THAN_A_NOTICE_MS);
  t.equal(notices, 0);
});

t.test('watching does not keep the process alive', async (t) => {
  const module = new URL('../../dist/config/watch.js', import.meta.url);
  const script = `import('${module}').then(({ watchConfig }) => watchConfig('.', () => {}))`;
  t.equal(spawnSync(process.execPath, ['-e', script], { timeout: 30_000 }).status, 0);
});
