import { randomBytes } from 'node:crypto';
import t from 'tap';
import { assertDelivered, get, head } from '#support/client.js';
import { basicAuthorization, startRegistry } from '#support/scripted-registry.js';
import { cutAfter, redirect, remoteCases, respond, send, startUpstream } from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t, { start: startRegistry });
const credentials = { username: 'me', password: 'secret' };
const docker = { package: 'docker', upstream: { auth: 'bearer' } };
const guarded = { allow_private_addresses: false };

/** Redirects only what the upstream would have served, so that its challenge comes first. */
function redirectOnceAdmitted(location) {
  return (reply, ...rest) => (reply.status === 401 ? send : redirect(location))(reply, ...rest);
}

for (const status of [301, 302, 303, 307, 308]) {
  test(`a relative ${status} is followed, and the file cached`, async (t, { url, upstream }) => {
    upstream.on('/latest/tool.tar', redirect('../v2.0/tool.tar', status));
    upstream.put('/v2.0/tool.tar', 'a file');

    assertDelivered(t, await get(`${url}/latest/tool.tar`), 'a file');
    assertDelivered(t, await get(`${url}/latest/tool.tar`), 'a file');
    t.same(upstream.takeLog(), [`GET /latest/tool.tar ${status}`, 'GET /v2.0/tool.tar 200']);
  });
}

test('a CDN gets its signed query unchanged, and no token', docker, async (t, { url, upstream }) => {
  const cdn = await startUpstream(t);
  const blob = upstream.putBlob('team/app');
  const signed = '/data%2Fblob?Expires=1&Signature=a%2Bb%3d~_-&Credential=key%2F2024%2Fs3&name=a+b%20c&flag';
  cdn.put(signed, blob.body);
  upstream.on(`/v2${blob.path}`, redirectOnceAdmitted(cdn.url + signed));

  t.equal((await head(url + blob.path)).headers['content-length'], String(blob.body.length));
  assertDelivered(t, await get(url + blob.path), blob.body);
  t.same(
    cdn.requests.map(({ headers }) => headers.authorization),
    [undefined, undefined],
  );
  t.same(cdn.takeLog(), [`HEAD ${signed} 200`, `GET ${signed} 200`]);
});

// A query may hold an apostrophe, which the WHATWG URL parser escapes.
test('a signed query keeps its apostrophes', async (t, { url, upstream }) => {
  const signed = "/data?disposition=filename*%3DUTF-8''tool.tar&Signature=abc";
  upstream.on('/tool.tar', redirect(upstream.url + signed));
  upstream.put(signed, 'a file');

  assertDelivered(t, await get(`${url}/tool.tar`), 'a file');
  t.same(upstream.takeLog(), ['GET /tool.tar 307', `GET ${signed} 200`]);
});

const withLogin = { ...credentials, upstream: { auth: 'basic', credentials } };

test('a login follows a redirect within its origin', withLogin, async (t, { url, upstream }) => {
  upstream.on('/old', redirectOnceAdmitted(`${upstream.url}/new`));
  upstream.put('/new', 'a file');

  assertDelivered(t, await get(`${url}/old`), 'a file');
  t.equal(upstream.requests.at(-1).headers.authorization, basicAuthorization(credentials));
});

test('another origin cannot get the login by asking for it', withLogin, async (t, { url, upstream }) => {
  const other = await startUpstream(t);
  upstream.on(/\/to\//, (reply, response, request) =>
    redirectOnceAdmitted(other.url + request.url)(reply, response),
  );
  other.on('/to/basic', respond(401, { 'www-authenticate': 'Basic realm="other"' }));
  other.on('/to/bearer', respond(401, { 'www-authenticate': `Bearer realm="${other.url}/token"` }));

  for (const path of ['/to/basic', '/to/bearer']) t.ok((await get(url + path)).status >= 400, path);
  t.ok(other.requests.length >= 2, 'the redirects were followed');
  t.same(
    other.requests.filter(({ headers }) => headers.authorization),
    [],
  );
});

test('a redirect is asked for anew each time', { cache: { index_ttl: 0 } }, async (t, { url, upstream }) => {
  for (const version of ['first', 'second']) {
    upstream.put(`/${version}`, version);
    upstream.once('/listing/', redirect(`/${version}`, 301));
    assertDelivered(t, await get(`${url}/listing/`), version);
  }
});

test('a resumed download gets a new signed link', docker, async (t, { url, upstream }) => {
  const cdn = await startUpstream(t);
  const blob = upstream.putBlob('team/app', randomBytes(1024 * 1024));
  cdn.put('/blob?link=1', blob.body);
  cdn.put('/blob?link=2', blob.body);
  cdn.once('/blob?link=1', cutAfter(512 * 1024));
  cdn.on('/blob?link=1', respond(403));
  upstream.on(`/v2${blob.path}`, (...exchange) =>
    redirectOnceAdmitted(`${cdn.url}/blob?link=${cdn.requests.length + 1}`)(...exchange),
  );

  assertDelivered(t, await get(url + blob.path), blob.body);
  t.same(cdn.takeLog(), ['GET /blob?link=1 200', 'GET /blob?link=2 206']);
});

for (const [fault, script] of Object.entries({
  'in a circle': redirect('/tool.tar'),
  'without a location': respond(302),
  'to something other than HTTP': redirect('data:text/plain,content'),
  'to a malformed URL': redirect('http://['),
})) {
  test(`a redirect ${fault} is 502`, async (t, { url, upstream }) => {
    upstream.on('/tool.tar', script);

    t.equal((await get(`${url}/tool.tar`)).status, 502);
    t.ok(upstream.requests.length < 50, `after ${upstream.requests.length} requests`);
  });
}

for (const host of ['127.0.0.1', 'localhost', '[::ffff:127.0.0.1]', '2130706433']) {
  test(
    `a redirect to the private address ${host} can be forbidden`,
    guarded,
    async (t, { url, upstream }) => {
      const internal = await startUpstream(t);
      internal.put('/internal', 'not for clients');
      upstream.on('/tool.tar', redirect(`http://${host}:${new URL(internal.url).port}/internal`));

      t.equal((await get(`${url}/tool.tar`)).status, 502);
      t.same(upstream.takeLog(), ['GET /tool.tar 307']);
      t.same(internal.takeLog(), []);
    },
  );
}

test('a realm at a private address can be forbidden', { ...docker, ...guarded }, async (t, context) => {
  const { url, upstream } = context;
  const blob = upstream.putBlob('team/app');

  t.equal((await get(url + blob.path)).status, 502);
  t.same(upstream.takeLog(), [`GET /v2${blob.path} 401`]);
  t.same(upstream.tokens.takeLog(), []);
});

test("base_url's own origin is never forbidden", guarded, async (t, { url, upstream }) => {
  upstream.on('/old', redirect(`${upstream.url}/new`));
  upstream.put('/new', 'a file');

  assertDelivered(t, await get(`${url}/old`), 'a file');
});

await run();
