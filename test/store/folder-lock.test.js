import { existsSync, mkdirSync, readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { FolderLock } from '#dist/store/folder-lock.js';
import { request } from '#support/client.js';
import { BUILT_CLI, startLarder } from '#support/larder.js';
import { attempt } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir, until } from '#support/scratch.js';

const IN_USE = /^Another Larder is using the folder \S+; stop it, or give this one its own storage.path.\n?$/;
const remotes = { files: { type: 'local' } };
const locksIn = (folder) => readdirSync(folder).filter((name) => name.includes('lock-'));

async function take(t, folder) {
  const lock = new FolderLock(folder);
  await lock.take();
  t.teardown(() => lock.release());
  return lock;
}

t.jobs = 6;

t.test('a second process on one folder', async (t) => {
  const first = await startLarder(t, { remotes });
  const second = (...wrapper) =>
    attempt([...wrapper, ...BUILT_CLI, 'serve', '--config', first.configPath, '--listen', '127.0.0.1:0']);
  t.match(await second(), { code: 1, stderr: IN_USE }, 'is refused in one sentence');

  await t.test(
    'from another container too, though the first is frozen',
    requires('root', 'namespaces'),
    async (t) => {
      process.kill(first.pid, 'SIGSTOP');
      const outcome = await second('unshare', '--pid', '--fork', '--mount-proc', '--net', '--uts', '--ipc');
      process.kill(first.pid, 'SIGCONT');
      t.match(outcome, { code: 1, stderr: IN_USE });
    },
  );

  t.equal((await request(`${first.url}/api/v1/local/files/a`, { method: 'PUT', body: 'a' })).status, 200);
  await first.kill();
  await first.restart();
  t.equal(
    (await request(`${first.url}/api/v1/local/files/a`)).text,
    'a',
    'a restart after kill -9 needs nothing',
  );
  t.equal(locksIn(first.dataPath).length, 1, 'and clears the old entry away');
  await first.stop();
  t.strictSame(locksIn(first.dataPath), [], 'a clean stop leaves none');
});

t.test('of several that start at once, no two get it', async (t) => {
  const folder = join(scratchDir(t), 'a-path-too-long-for-a-socket'.repeat(5));
  mkdirSync(folder);
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => take(t, folder)));
  t.equal(outcomes.filter(({ status }) => status === 'fulfilled').length, 1);
});

t.test("another machine's entry", async (t) => {
  function entryIn(folder, age = 0) {
    const path = join(folder, 'lock-00000000-00000000');
    writeFileSync(path, '');
    utimesSync(path, new Date(), new Date(Date.now() - age));
    return path;
  }
  const [live, old] = [scratchDir(t), scratchDir(t)];
  const timer = setInterval(entryIn, 100, live);
  entryIn(live);
  await t.rejects(take(t, live), IN_USE, 'holds while it is renewed');
  clearInterval(timer);

  const abandoned = entryIn(old, 600_000);
  await take(t, old);
  t.notOk(existsSync(abandoned), 'and goes when it has long not been');
});

t.test('an entry that is removed comes back, unless the folder has been taken meanwhile', async (t) => {
  const folder = scratchDir(t);
  const lock = await take(t, folder);
  let loss;
  lock.onLost = (error) => (loss = error);
  const remove = () => rmSync(join(folder, locksIn(folder)[0]));
  remove();
  await until(() => locksIn(folder).some((name) => name.startsWith('lock-')));
  t.equal(loss, undefined);
  remove();
  await take(t, folder);
  t.match((await until(() => loss)).message, IN_USE);
});
