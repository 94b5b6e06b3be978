import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import t from 'tap';

import { assertDelivered, assertFailedVisibly, get, open, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { npmRepositories } from '#support/npm/packages.js';
import {
  cutAfter,
  remoteCases,
  reset,
  respond,
  stallAfter,
  startUpstream,
} from '#support/scripted-upstream.js';

const AUDIT = '/-/npm/v1/security/advisories/bulk';
const SEARCH = '/-/v1/search?text=%40s%2Fp+a&size=20';
const post = (url, body = '{}', headers = {}) => request(url, { method: 'POST', body, headers });

async function echo(reply, response, request) {
  const { 'content-type': type = null, 'content-encoding': encoding = null } = request.headers;
  const headers = { 'content-type': type, 'content-encoding': encoding, 'set-cookie': 'upstream=1' };
  respond(200, headers, await buffer(request))(reply, response);
}

t.test('audits and searches', async (t) => {
  const cases = remoteCases(t, { package: 'npm' });

  cases.test('cross unchanged, without cookies or logins', async (t, { url, upstream }) => {
    upstream.on(AUDIT, echo);
    const json = { 'content-type': 'application/json' };
    for (const [body, headers] of [
      ['{ "é" : [ "1.0.0" ] }', json],
      [gzipSync(randomBytes(500_000)), { ...json, 'content-encoding': 'gzip' }],
      ['{}', { ...json, 'transfer-encoding': 'chunked' }],
    ]) {
      const response = await post(url + AUDIT, body, {
        ...headers,
        cookie: 'a=1',
        authorization: 'Bearer a',
      });
      assertDelivered(t, response, body);
      t.equal(response.headers['content-encoding'], headers['content-encoding']);
      const [{ headers: sent }] = upstream.take();
      t.same([sent.cookie, sent.authorization, response.headers['set-cookie']].filter(Boolean), []);
    }
  });

  cases.test('keep their query, and are not cached', { basePath: '/base' }, async (t, { url, upstream }) => {
    for (const answer of ['one', 'two']) {
      upstream.put(`/base${SEARCH}`, answer);
      assertDelivered(t, await get(url + SEARCH), answer);
    }
  });

  cases.test(
    "use the remote's login",
    { username: 'me', password: 'secret' },
    async (t, { url, upstream }) => {
      const challenge = respond(401, { 'www-authenticate': 'Basic realm="npm"' });
      upstream.on(AUDIT, (reply, response, request) =>
        (request.headers.authorization === `Basic ${btoa('me:secret')}` ? echo : challenge)(
          reply,
          response,
          request,
        ),
      );
      assertDelivered(t, await post(url + AUDIT, '{"a":[]}'), '{"a":[]}');
    },
  );

  cases.test('fail when the upstream does', async (t, { url, upstream }) => {
    for (const [script, status] of [
      [respond(500), 502],
      [respond(404), 404],
      [respond(401), 403],
      [reset(), 502],
    ]) {
      const stop = upstream.on(AUDIT, script);
      const response = await post(url + AUDIT);
      t.match({ status: response.status, ...response.json }, { status, error: /upstream/ });
      stop();
    }
    upstream.put(SEARCH, randomBytes(1000));
    upstream.on(SEARCH, (reply, response) =>
      cutAfter(10)({ ...reply, headers: { 'content-length': null } }, response),
    );
    assertFailedVisibly(t, await get(url + SEARCH), 'an answer that breaks off');
  });

  cases.test('end upstream when the client leaves', async (t, { url, upstream }) => {
    upstream.put(SEARCH, randomBytes(1000));
    let closed;
    upstream.on(SEARCH, (reply, response) => {
      closed = once(response, 'close');
      return stallAfter(10)(reply, response);
    });
    const transfer = await open(url + SEARCH);
    await transfer.waitForBytes();
    transfer.abort();
    await t.resolves(closed);
  });

  cases.test('are all that is passed on, and only up to a size', async (t, { url, upstream }) => {
    t.equal((await post(`${url}/-/npm/v1/hooks/hook`)).status, 404);
    t.equal((await post(url + AUDIT, Buffer.alloc(17 * 1024 * 1024))).status, 413);
    t.same(upstream.takeLog(), []);
  });
  await cases.run();
});

t.test("a virtual's audit goes through HTTP_PROXY", async (t) => {
  const [upstream, proxy] = [await startUpstream(t), await startUpstream(t)];
  proxy.on(upstream.url + AUDIT, echo);
  const larder = await startLarder(
    t,
    { remotes: npmRepositories(upstream) },
    { env: { HTTP_PROXY: proxy.url } },
  );
  const body = gzipSync('{"a":["1.0.0"]}');
  assertDelivered(t, await post(`${larder.url}/npm${AUDIT}`, body, { 'content-encoding': 'gzip' }), body);
  t.same(upstream.takeLog(), []);
});
