import t from 'tap';

import { makePackage, offer } from '#support/npm/packages.js';
import { npmProject } from '#support/npm/project.js';
import { makeWheel, offerWheels, pipInstall } from '#support/pypi.js';
import { requires } from '#support/requires.js';
import { remoteCases } from '#support/scripted-upstream.js';

const [OLD, NEW] = ['2020-01-01T00:00:00.000Z', new Date().toISOString()];
const QUARANTINE = { quarantine_new: true, quarantine_days: 7 };

const CLIENT_TIMEOUT = 200_000;

t.test('npm', async (t) => {
  const cases = remoteCases(t, { package: 'npm', ...QUARANTINE });
  cases.test('installs the older version', async (t, { url, upstream }) => {
    t.setTimeout(CLIENT_TIMEOUT);
    const packument = offer(upstream, [
      await makePackage('left', '1.0.0'),
      await makePackage('left', '1.1.0'),
    ]);
    upstream.put('/left', JSON.stringify({ ...packument, time: { '1.0.0': OLD, '1.1.0': NEW } }));
    const app = npmProject(t, url);
    await app.run('npm', 'install', 'left');
    t.strictSame(await app.load('left'), ['left@1.0.0']);
    const { stderr } = await app.attempt('npm', 'install', `${url}/left/-/left-1.1.0.tgz`);
    t.match(stderr, /in quarantine until \d{4}-/, 'and shows why it cannot have the newer');
  });
  await cases.run();
});

t.test('pip', requires('pip'), async (t) => {
  const cases = remoteCases(t, { package: 'pypi', ...QUARANTINE });
  cases.test('installs the older version', async (t, { url, upstream }) => {
    t.setTimeout(CLIENT_TIMEOUT);
    offerWheels(upstream, 'left', [
      makeWheel('left', '1.0', { uploaded: OLD }),
      makeWheel('left', '1.1', { uploaded: NEW }),
    ]);
    t.equal((await pipInstall(t, url, 'left'))('left'), '# left 1.0');
  });
  await cases.run();
});
