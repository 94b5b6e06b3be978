import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { until } from '#support/scratch.js';
import { basic, usersOf } from '#support/users.js';
import { allowanceOf, FILES } from './support.js';

const remotes = { files: { type: 'local' }, costly: { type: 'local' } };
const auth = {
  users: usersOf({ free: [], second: [], paying: ['paid', 'slow'], slowed: ['slow'], docker: [] }),
};

const rate_limit = {
  window: '1h',
  anonymous: 3,
  authenticated: 5,
  groups: { paid: 8, slow: 1 },
  repositories: { costly: 2 },
};
const larder = await startGuarded(t, {
  server: { trusted_proxies: ['127.0.0.1'] },
  auth,
  rate_limit,
  remotes,
});
const at = (address, headers) => larder.as({ 'x-forwarded-for': address, ...headers });

await t.test('the headers count down to a 429', async (t) => {
  const responses = [];
  for (const path of [FILES, '/no-such-route', FILES, FILES]) responses.push(await at('192.0.2.1').get(path));
  t.strictSame(
    responses.map(
      ({ status, headers }) =>
        `${status} ${headers['x-ratelimit-remaining']}/${headers['x-ratelimit-limit']}`,
    ),
    ['200 2/3', '404 1/3', '200 0/3', '429 0/3'],
  );
  const { headers, json } = responses.at(-1);
  t.equal(json.error.code, 'RATE_LIMITED');
  for (const seconds of [Number(headers['retry-after']), headers['x-ratelimit-reset'] - Date.now() / 1000])
    t.ok(seconds > 3500 && seconds <= 3601);
  t.equal((await at('192.0.2.1').get('/v2/_catalog')).json.errors[0].code, 'TOOMANYREQUESTS');
});

await t.test('at an address that is used up', async (t) => {
  t.equal(await allowanceOf(at('192.0.2.2')), 3);
  t.equal(await allowanceOf(at('198.51.100.1, 192.0.2.2')), 0, 'a made-up X-Forwarded-For gains nothing');
  t.equal(await allowanceOf(at('192.0.2.2', basic('nobody'))), 0, 'nor does a made-up name');
  for (const path of ['/health', '/ready']) t.equal(await at('192.0.2.2').status('GET', path), 200, path);
  t.equal(await at('192.0.2.2').status('GET', '/v2/'), 401, 'a Docker client is still told to sign in');
  t.equal(await at('192.0.2.2', basic('docker')).status('GET', '/v2/_token'), 200, 'and can');
});

await t.test('users, groups and repositories', async (t) => {
  t.equal(await allowanceOf(larder.as('free')), 5);
  t.equal(await allowanceOf(at('192.0.2.3', basic('free'))), 0, 'from any address');
  t.equal(await allowanceOf(larder.as('slowed')), 1);
  t.equal(await allowanceOf(larder.as('paying')), 8, "the highest of a user's groups");
  t.equal(await allowanceOf(larder.as('second'), '/api/v1/local/costly/'), 2);
  t.equal(await allowanceOf(larder.as('second'), '/api/v1/remote/costly/'), 0, 'by any alias');
  t.equal(await allowanceOf(larder.as('second')), 1, 'which all counted towards the whole');
  t.equal(await allowanceOf(at('192.0.2.4'), '/api/v1/local/costly/'), 2, 'each caller has their own');
});

await t.test('a reload changes the limits, and a window ends', async (t) => {
  await larder.reloadWith({ rate_limit: { window: '1s', anonymous: 1 } });
  t.ok((await allowanceOf(at('192.0.2.5'))) < 20);
  await t.resolves(until(async () => (await at('192.0.2.5').status('GET', FILES)) === 200));
  t.notOk((await larder.as('free').get(FILES)).headers['x-ratelimit-limit'], 'what is unset is not limited');
});
