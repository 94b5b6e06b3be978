import t from 'tap';

import { Front } from '#dist/http/front.js';
import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, publish } from '#support/npm/packages.js';

const FORWARDED = { 'x-forwarded-host': 'Front.test:8443, inner.test', 'x-forwarded-proto': 'https' };
const messageFrom = (remoteAddress, headers, socket) => ({ socket: { remoteAddress, ...socket }, headers });
const front = new Front({ trustedProxies: ['10.0.0.0/8', '::1'] });

t.test('the client is the nearest address that is no trusted proxy', async (t) => {
  for (const [peer, chain, client] of [
    ['192.0.2.1', '198.51.100.1', '192.0.2.1'],
    ['10.0.0.1', undefined, '10.0.0.1'],
    ['10.0.0.1', '198.51.100.1, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
    ['::ffff:10.0.0.1', '192.0.2.1:5000', '192.0.2.1'],
    ['::1', '[2001:db8::1]:5000', '2001:db8::1'],
    ['10.0.0.1', '192.0.2.1, unknown', '10.0.0.1'],
  ]) {
    t.equal(front.clientOf(messageFrom(peer, { 'x-forwarded-for': chain })), client, `${peer} for ${chain}`);
  }
});

t.test('the base URL', async (t) => {
  const urlFor = (headers, socket) => front.baseUrlOf(messageFrom('10.0.0.1', headers, socket));
  t.equal(urlFor({ host: '[::1]:8000' }), 'http://[::1]:8000');
  t.equal(urlFor({ host: 'a.test' }, { encrypted: true }), 'https://a.test');
  t.equal(urlFor({ host: 'a.test', 'x-forwarded-proto': 'javascript' }), 'http://a.test');
  for (const host of [undefined, 'a.test/path', 'me@a.test', 'a"b'])
    t.throws(() => urlFor({ host }), { code: 'INVALID_REQUEST' }, `refuses the host ${host}`);
});

for (const [name, server, direct, forwarded] of [
  ['ignore an untrusted proxy', { trusted_proxies: ['10.0.0.0/8'] }, 'http://b.test', 'http://a.test'],
  ['follow a trusted proxy', { trusted_proxies: ['127.0.0.1'] }, 'http://b.test', 'https://front.test:8443'],
  [
    'take public_url before anything else',
    { trusted_proxies: ['127.0.0.1'], public_url: 'https://public.test/larder/' },
    'https://public.test/larder',
    'https://public.test/larder',
  ],
]) {
  t.test(`tarball URLs ${name}`, async (t) => {
    const larder = await startLarder(t, { server, remotes: { ours: { type: 'local', package: 'npm' } } });
    const pack = await makePackage('kit', '1.0.0');
    await publish(`${larder.url}/npm`, pack);
    const urlFor = async (mount, headers) =>
      (await get(`${larder.url}${mount}/kit`, headers)).json.versions['1.0.0'].dist.tarball;
    t.equal(await urlFor('/npm', { host: 'a.test', ...FORWARDED }), `${forwarded}/npm${pack.path}`);
    for (const mount of ['/npm', '/api/v1/local/ours'])
      t.equal(await urlFor(mount, { host: 'b.test' }), direct + mount + pack.path);
  });
}
