import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { basic, usersOf } from '#support/users.js';
import { allowanceOf, dockerToken, FILES, holderOf, npmToken } from './support.js';

const remotes = { npm: { type: 'local', package: 'npm' }, files: { type: 'local' } };
const users = usersOf({ leaver: [], mover: [], stayer: [] });

await t.test('two replicas', requires('s3', 'redis'), async (t) => {
  const [s3, redis] = await Promise.all([startS3(t, { interruptible: true }), startRedis(t)]);
  const config = { storage: { s3: s3.config }, redis: { url: redis.url }, auth: { users }, remotes };
  const replicas = await Promise.all([startGuarded(t, config), startGuarded(t, config)]);
  const [one, other] = replicas;
  const tokens = [];
  for (const name of Object.keys(users))
    tokens.push(await dockerToken(one, name), await npmToken(other, name));
  const holders = (larder) => Promise.all(tokens.map((token) => holderOf(larder, token)));

  for (const larder of replicas) {
    t.strictSame(
      await holders(larder),
      ['leaver', 'leaver', 'mover', 'mover', 'stayer', 'stayer'],
      "each takes the other's tokens",
    );
    t.equal(await larder.as('leaver').status('GET', '/v2/'), 200);
  }

  const auth = {
    users: {
      mover: { ...users.mover, password: 'changed' },
      stayer: { ...users.stayer, groups: ['new'] },
      ...usersOf({ first: ['limited'], second: ['limited'] }),
    },
  };
  await Promise.all(replicas.map((larder) => larder.reloadWith({ auth })));
  for (const larder of replicas) {
    t.strictSame(
      await holders(larder),
      [401, 401, 401, 401, 'stayer', 'stayer'],
      'removal and a new password end tokens',
    );
    t.equal(await larder.as('leaver').status('GET', '/v2/'), 401, 'and the password');
  }

  for (let n = 0; n < 10; n++) await replicas[n % 2].as(basic('stayer', `guess${n}`)).get('/v2/');
  t.equal(await one.as(basic('stayer', 'guess10')).status('GET', '/v2/'), 429, 'they count guesses together');

  const rate_limit = { window: '1h', anonymous: 10, groups: { limited: 4 } };
  await Promise.all(replicas.map((larder) => larder.reloadWith({ auth, rate_limit })));
  const statuses = await Promise.all(
    Array.from({ length: 30 }, (_, n) => replicas[n % 2].anonymous.status('GET', FILES)),
  );
  t.strictSame(
    statuses.sort(),
    [...Array(10).fill(200), ...Array(20).fill(429)],
    'they share the limit of an address',
  );
  const allowances = async (name) => [await allowanceOf(one.as(name)), await allowanceOf(other.as(name))];
  t.strictSame(await allowances('first'), [4, 0], 'and of a user');
  await redis.stop();
  t.strictSame(await allowances('second'), [4, 4], 'without Redis, each counts for itself');

  const unseen = await dockerToken(one, basic('mover', 'changed'));
  await s3.stop();
  t.equal(await holderOf(other, unseen), 'mover', 'a new token is verified while the store is down');
});
