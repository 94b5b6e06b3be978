import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { makePackage } from '#support/npm/packages.js';
import { imageOf } from '#support/oci/image-client.js';
import { until } from '#support/scratch.js';
import { digestOf } from '#support/scripted-registry.js';
import { basic, usersOf } from '#support/users.js';

const local = (kind) => ({ type: 'local', package: kind });
const larder = await startGuarded(t, {
  auth: { users: usersOf({ ci: [], operator: ['admins'] }) },
  remotes: { files: local('generic'), images: local('docker'), npm: local('npm'), maven: local('maven') },
});
const [ci, operator, { anonymous }] = [larder.as('ci'), larder.as('operator'), larder];
const FILE = '/api/v1/local/files/a.txt';

/** The audit line of a request, if it has one. A denial that follows it shows when to stop waiting. */
async function lineOf(sending) {
  const lineFor = ({ headers }) =>
    larder.logs.find(({ audit, id }) => audit && id === headers['x-request-id']);
  const response = await sending;
  const later = await anonymous.send('DELETE', FILE);
  await until(() => lineFor(later));
  return lineFor(response);
}

await t.test('a write says who, what, which bytes and how it ended', async (t) => {
  const written = { user: 'ci', client: '127.0.0.1', action: 'write', outcome: 'success' };
  t.hasStrict(await lineOf(ci.put(FILE, 'a', { 'x-request-id': 'build-7' })), {
    ...written,
    id: 'build-7',
    repository: 'files',
    name: 'a.txt',
    digest: digestOf('a'),
  });
  const image = await ci.image('images/app').push(imageOf());
  t.hasStrict(await lineOf(ci.image('images/app').putManifest(image, 'v1')), {
    ...written,
    name: 'app',
    digest: image.digest,
  });
  const { tarball } = await makePackage('lib', '1.0.0');
  t.hasStrict(await lineOf(ci.put('/npm/lib', tarball)), {
    ...written,
    name: 'lib',
    digest: digestOf(tarball, 'sha512'),
  });
  t.hasStrict(await lineOf(ci.put('/maven/g/a/1/a-1.jar', 'jar')), {
    ...written,
    name: 'g/a/1/a-1.jar',
    digest: digestOf('jar'),
  });
  t.hasStrict(await lineOf(ci.send('PUT', FILE, { body: 'b' })), {
    ...written,
    outcome: 'failed',
    status: 409,
  });
});

await t.test('deletions and management are there, and reads are not', async (t) => {
  const done = { user: 'operator', outcome: 'success' };
  const { digest } = await ci.image('images/app').push(imageOf(), 'doomed');
  t.equal(await lineOf(ci.get(FILE)), undefined);
  t.equal(await lineOf(anonymous.get('/v2/')), undefined, "nor is Docker's first challenge");
  t.hasStrict(await lineOf(operator.send('DELETE', FILE)), {
    ...done,
    action: 'delete',
    name: 'a.txt',
    digest: digestOf('a'),
  });
  for (const reference of ['doomed', digest])
    t.hasStrict(await lineOf(operator.send('DELETE', `/v2/images/app/manifests/${reference}`)), {
      ...done,
      digest,
    });
  t.hasStrict(await lineOf(operator.send('POST', '/api/v1/admin/gc')), { ...done, action: 'admin' });
});

await t.test('so is every denial', async (t) => {
  t.hasStrict(await lineOf(ci.send('DELETE', FILE)), {
    user: 'ci',
    action: 'delete',
    outcome: 'denied',
    status: 403,
  });
  t.hasStrict(await lineOf(anonymous.send('PUT', FILE)), { user: null, outcome: 'denied', status: 401 });
});

await t.test('and every guess at a password, wherever it is tried', async (t) => {
  const guess = (n, path) => larder.as(basic('guessed', `guess${n}`)).get(path);
  for (const path of [
    FILE,
    '/v2/',
    '/v2/_token',
    '/v2/_token?scope=repository:a:pull',
    '/v2/images/app/manifests/v1',
  ])
    t.hasStrict(await lineOf(guess(0, path)), { user: null, outcome: 'denied' }, path);
  for (let n = 1; n < 10; n++) await guess(n, FILE);
  t.hasStrict(await lineOf(guess(10, FILE)), { outcome: 'denied', status: 429 }, 'a throttled one');
});

await t.test('log.level does not turn it off', async (t) => {
  larder.writeConfig({
    log: { level: 'silent' },
    remotes: { files: local('generic') },
    auth: { users: usersOf({ late: [] }) },
  });
  await until(async () => (await larder.as('late').status('GET', '/v2/')) === 200);
  t.hasStrict(await lineOf(larder.as('late').put(FILE, 'c')), { user: 'late', outcome: 'success' });
});
