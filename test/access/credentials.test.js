import { fileURLToPath } from 'node:url';

import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { attempt } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { startRedis } from '#support/redis.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { basic, bearer, passwordOf, tokenOf, usersOf } from '#support/users.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const remotes = { npm: { type: 'local', package: 'npm' }, files: { type: 'local' } };
const server = { trusted_proxies: ['127.0.0.1'] };
const from = (address) => ({ 'x-forwarded-for': address });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function hash(input, ...flags) {
  const script = 'input=$1; shift; printf %s "$input" | "$@"';
  return attempt(['sh', '-c', script, 'sh', input, process.execPath, MAIN, 'hash', ...flags]);
}

/** The user's name, or the status of the refusal. */
async function whoIs(larder, ...headers) {
  const response = await larder.as(Object.assign({}, ...headers)).get('/npm/-/whoami');
  return response.status === 200 ? response.json.username : response.status;
}

await t.test('with users', async (t) => {
  const [password, token, generated] = await Promise.all([
    hash('pass: wörd\n'),
    hash('hashed-token\n', '--token'),
    hash('', '--token', '--generate'),
  ]);
  const users = {
    ...usersOf({ plain: [], other: [] }),
    hashed: { password: password.stdout, tokens: [token.stdout, generated.stdout] },
    'from-file': { password: '${SECRET}' },
    'token-only': { tokens: ['only-token'] },
  };
  const larder = await startGuarded(t, { server, auth: { users }, remotes }, { env: { SECRET: 'a line\n' } });
  const who = (...headers) => whoIs(larder, ...headers);

  await t.test('each scheme names its user', async (t) => {
    for (const [name, headers, why] of [
      ['plain', basic('plain'), 'a password'],
      ['plain', basic('plain', tokenOf('plain')), 'a token as the password'],
      ['plain', bearer(tokenOf('plain')), 'Bearer'],
      ['plain', { authorization: `bearer ${tokenOf('plain')}` }, 'the scheme in lower case'],
      ['plain', { 'x-api-key': tokenOf('plain') }, 'X-API-Key'],
      ['hashed', basic('hashed', 'pass: wörd'), 'a hashed password'],
      ['hashed', basic('hashed', 'pass: wörd', 'latin1'), 'in Latin-1'],
      ['hashed', bearer('hashed-token'), 'a hashed token'],
      ['hashed', bearer(/: (\S+)\n$/.exec(generated.stderr)[1]), 'a generated token'],
      ['from-file', basic('from-file', 'a line'), 'a password whose file ends in a line break'],
    ]) {
      t.equal(await who(headers), name, why);
    }
  });

  await t.test('a remembered verdict holds for the same name and secret alone', async (t) => {
    const address = from('192.0.2.200');
    t.equal(await who(address, basic('plain')), 'plain');
    t.equal(await who(address, basic('plai', `n${passwordOf('plain')}`)), 401, 'the name ends earlier');
    t.equal(await who(address, bearer(`plain${passwordOf('plain')}`)), 401, 'both as one token');
  });

  await t.test('wrong credentials get 401, even for what anyone may read', async (t) => {
    t.equal(await larder.anonymous.status('GET', '/api/v1/local/files/'), 200);
    t.equal(await larder.as(basic('', '')).status('GET', '/api/v1/local/files/'), 200, 'empty ones are none');
    for (const [headers, why] of [
      [basic('plain', 'wrong'), 'a wrong password'],
      [basic('plain', tokenOf('other')), "another user's token"],
      [basic('nobody'), 'an unknown user'],
      [basic('token-only', ''), 'no password, for a user who has none'],
      [basic('hashed', password.stdout.trim()), 'the hash of the password'],
      [bearer(token.stdout.trim()), 'the hash of the token'],
      [bearer(passwordOf('plain')), 'a password as a token'],
      [{ 'x-api-key': 'wrong' }, 'a wrong key'],
    ]) {
      const { status, headers: answered, json } = await larder.as(headers).get('/api/v1/local/files/');
      t.match(
        [status, answered['www-authenticate'], json.error?.code],
        [401, /^Basic realm=/, 'AUTHENTICATION_FAILED'],
        why,
      );
    }
  });

  await t.test('the slow hash is paid once', async (t) => {
    const timed = async (address, count) => {
      const start = performance.now();
      for (let n = 0; n < count; n++) await who(basic('hashed', 'pass: wörd'), from(address));
      return performance.now() - start;
    };
    const [first, later] = [await timed('192.0.2.1', 1), (await timed('192.0.2.1', 20)) / 20];
    t.ok(later < first / 3, `${first.toFixed(0)} ms at first, then ${later.toFixed(1)} ms`);
  });

  await t.test('after 10 wrong guesses, the right one is refused too', async (t) => {
    const guesser = from('192.0.2.2');
    t.equal(await who(basic('plain'), guesser), 'plain');
    const answers = await Promise.all(times(15, (n) => who(basic('plain', `guess${n}`), guesser)));
    t.strictSame(answers.sort(), [...times(10, () => 401), ...times(5, () => 429)], 'though sent at once');
    const refused = await larder.as(basic('plain', tokenOf('plain'))).get('/npm/-/whoami', guesser);
    t.match([refused.status, refused.headers['retry-after']], [429, /^[1-6]?\d$/]);
    const body = JSON.stringify({ name: 'plain', password: 'guess15' });
    t.equal(
      await larder.as(guesser).status('PUT', '/npm/-/user/org.couchdb.user:plain', { body }),
      429,
      'npm login counts too',
    );
    t.equal(await who(basic('plain'), guesser), 'plain', 'who had signed in goes on');
    t.equal(await who(basic('other'), guesser), 'other', 'so does another name');
    t.equal(await who(basic('plain'), from('192.0.2.3')), 'plain', 'and another address');
  });

  await t.test('guesses at tokens are throttled, for a whole IPv6 /64', async (t) => {
    for (let n = 0; n < 10; n++) await who(bearer(`guess${n}`), from(`2001:db8::${n + 1}`));
    t.equal(await who(bearer(tokenOf('plain')), from('2001:db8::ff')), 429);
    t.equal(await who(bearer(tokenOf('plain')), from('2001:db8:1::ff')), 'plain');
  });

  await t.test('a client that repeats one stale password locks nobody out', async (t) => {
    for (let n = 0; n < 15; n++) await who(basic('plain', 'stale'), from('192.0.2.4'));
    t.equal(await who(basic('plain'), from('192.0.2.4')), 'plain');
  });
});

await t.test('a crowd of good tokens from one address is no guessing', requires('redis'), async (t) => {
  const redis = await startRedis(t);
  const names = times(40, (n) => `job${n}`);
  const users = usersOf(Object.fromEntries(names.map((name) => [name, []])));
  const larder = await startGuarded(t, { redis: { url: redis.url }, auth: { users }, remotes });
  t.strictSame(await Promise.all(names.map((name) => whoIs(larder, bearer(tokenOf(name))))), names);
});

await t.test('without users, credentials are ignored and go no further', async (t) => {
  const upstream = await startUpstream(t);
  upstream.put('/a', 'a');
  const larder = await startGuarded(t, { remotes: { files: { base_url: upstream.url } } });
  const stranger = larder.as({ ...basic('someone'), 'x-api-key': 'key' });
  t.equal(await stranger.status('GET', '/api/v1/remote/files/a'), 200);
  t.notMatch(JSON.stringify(upstream.requests[0].headers), /authorization|x-api-key/);
  t.equal(await larder.anonymous.status('GET', '/v2/'), 200, 'Docker clients are not challenged');
});

await t.test('larder hash refuses what could never sign in', async (t) => {
  const results = await Promise.all([hash(' \n'), hash('one\ntwo\n'), hash('a b', '--token')]);
  t.match(
    results,
    [/^There is nothing/, /^That is more than one line/, /without spaces/].map((stderr) => ({
      code: 1,
      stdout: /^$/,
      stderr,
    })),
  );
});
