import { rmSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { until } from '#support/scratch.js';
import { basic, bearer, usersOf } from '#support/users.js';
import { dockerToken, holderOf, npmToken } from './support.js';

const remotes = { npm: { type: 'local', package: 'npm' }, own: { type: 'local', package: 'docker' } };
const users = usersOf({ mover: [], stayer: [] });

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const claimsOf = (token) => JSON.parse(Buffer.from(token.split('.')[1], 'base64url'));
const secondsLeft = (token) => claimsOf(token).exp - Date.now() / 1000;

const larder = await startGuarded(t, { auth: { users }, remotes });

await t.test("Docker's flow", async (t) => {
  const challenge = `Bearer realm="${larder.url}/v2/_token",service="larder"`;
  t.hasStrict(await larder.anonymous.get('/v2/'), {
    status: 401,
    headers: { 'www-authenticate': challenge },
  });
  t.hasStrict(await larder.anonymous.send('POST', '/v2/own/app/blobs/uploads/'), {
    status: 401,
    headers: { 'www-authenticate': `${challenge},scope="repository:own/app:pull,push"` },
  });
  const { json, headers } = await larder.as('stayer').get('/v2/_token');
  t.equal(json.expires_in, 300);
  t.match(headers['cache-control'], 'no-store');
  t.ok(secondsLeft(json.token) > 270 && secondsLeft(json.token) <= 301);
  t.equal(await larder.as(bearer(json.token)).status('POST', '/v2/own/app/blobs/uploads/'), 202);
});

await t.test('wrong credentials get a token for pulls alone, and it is anonymous', async (t) => {
  const stranger = larder.as(basic('hub-user'));
  const pull = 'scope=repository:a:pull';
  for (const query of [
    '',
    'scope=repository:a:pull,push',
    'scope=repository:a:push,pull',
    `${pull}&scope=repository:b:push`,
  ]) {
    t.equal(await stranger.status('GET', `/v2/_token?${query}`), 401, query || 'no scope');
  }
  const holder = larder.as(bearer((await stranger.get(`/v2/_token?${pull}`)).json.token));
  t.equal(await holder.status('GET', '/v2/_catalog'), 200);
  t.equal(await holder.status('POST', '/v2/own/app/blobs/uploads/'), 401);
});

await t.test('an altered token is nobody', async (t) => {
  const token = await dockerToken(larder, 'stayer');
  const [header, claims, signature] = token.split('.');
  for (const parts of [
    [header, encode({ ...claimsOf(token), sub: 'mover' }), signature],
    [header, encode({ ...claimsOf(token), exp: 2 ** 32 }), signature],
    [header, encode({ ...claimsOf(token), sub: {} }), signature],
    [encode({ alg: 'none' }), claims, ''],
    [encode({ alg: 'none' }), claims, signature],
    [header, 'AAAA', signature],
  ]) {
    t.equal(await holderOf(larder, parts.join('.')), 401);
  }
  t.equal(
    await larder.as(basic('mover', token)).status('GET', '/npm/-/whoami'),
    401,
    'nor is one under another name',
  );
});

await t.test('a token cannot be traded for one that lasts longer', async (t) => {
  const token = await dockerToken(larder, 'stayer');
  t.equal(claimsOf(await npmToken(larder, 'stayer', token)).exp, claimsOf(token).exp);
  t.equal(Math.round(secondsLeft(await npmToken(larder, 'stayer')) / 86_400), 30, 'a password gives 30 days');
});

await t.test('deleting the signing secret and restarting ends every token', async (t) => {
  const token = await npmToken(larder, 'stayer');
  t.equal(await holderOf(larder, token), 'stayer');
  rmSync(join(larder.dataPath, 'store/_auth'), { recursive: true });
  await larder.restart();
  t.equal(await holderOf(larder, token), 401);
  t.equal(await holderOf(larder, await npmToken(larder, 'stayer')), 'stayer');
});

await t.test('a token outlives a restart, but not its lifetime', async (t) => {
  const token = await npmToken(larder, 'stayer');
  larder.writeConfig({ auth: { users, login_lifetime: '3s' }, remotes });
  await larder.restart();
  t.equal(await holderOf(larder, token), 'stayer');
  const brief = await npmToken(larder, 'stayer');
  const renewed = await dockerToken(larder, bearer(brief));
  t.equal(await holderOf(larder, renewed), 'stayer');
  await until(() => secondsLeft(brief) < 0);
  t.strictSame([await holderOf(larder, brief), await holderOf(larder, renewed)], [401, 401]);
});
