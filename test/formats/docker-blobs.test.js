import { randomBytes } from 'node:crypto';
import t from 'tap';
import { assertDelivered, assertFailedVisibly, get, head, open } from '#support/client.js';
import { startRegistry } from '#support/scripted-registry.js';
import {
  corrupt,
  cutAfter,
  Gate,
  holdHeaders,
  remoteCases,
  respond,
  stallAfter,
  withHeaders,
} from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t, { start: startRegistry, package: 'docker' });
const MiB = 1024 * 1024;
const LAYER = randomBytes(2 * MiB);

for (const algorithm of ['sha256', 'sha512']) {
  test(`a ${algorithm} blob is fetched once`, { cache: { index_ttl: 0 } }, async (t, { url, upstream }) => {
    const blob = upstream.putBlob('team/app', LAYER, { algorithm });

    for (const source of ['remote', 'cache']) {
      const response = await get(url + blob.path);
      assertDelivered(t, response, LAYER);
      t.has(response.headers, {
        'x-artifact-source': source,
        'docker-content-digest': blob.digest,
        'docker-distribution-api-version': 'registry/2.0',
        'content-type': 'application/octet-stream',
      });
    }
    t.same(upstream.takeLog(), [`GET /v2${blob.path} 200`]);
    t.equal(upstream.requests[0].headers.accept, 'application/octet-stream');
  });

  test(`a ${algorithm} blob with one wrong bit reaches nobody whole`, async (t, { url, upstream }) => {
    const blob = upstream.putBlob('team/app', LAYER, { algorithm });
    const gate = new Gate();
    const recover = upstream.on(`/v2${blob.path}`, corrupt(stallAfter(MiB, gate)));
    const transfers = [
      await open(url + blob.path),
      await open(url + blob.path),
      await open(url + blob.path, { headers: { range: 'bytes=100-' } }),
    ];
    await Promise.all(transfers.map((transfer) => transfer.waitForBytes()));
    gate.open();

    for (const transfer of transfers) t.equal((await transfer.finish()).complete, false);
    recover();
    upstream.take();
    assertDelivered(t, await get(url + blob.path), LAYER);
    t.same(upstream.takeLog(), [`GET /v2${blob.path} 200`]);
  });
}

const WRONG_ANSWERS = {
  'a small blob with a wrong bit': corrupt(),
  'a chunked blob with a wrong bit': withHeaders({ 'content-length': null }, corrupt()),
  'a login page with status 200': respond(200, { 'content-type': 'text/html' }, '<h1>Sign in</h1>'),
  'an empty body with status 200': respond(200),
};
for (const [answer, script] of Object.entries(WRONG_ANSWERS)) {
  test(`${answer} is neither delivered nor stored`, async (t, { url, upstream }) => {
    const blob = upstream.putBlob('team/app');
    const recover = upstream.on(`/v2${blob.path}`, script);

    assertFailedVisibly(t, await get(url + blob.path));
    recover();
    assertDelivered(t, await get(url + blob.path), blob.body);
  });
}

test('a range of a cold, damaged blob is not delivered as good', async (t, { url, upstream }) => {
  const blob = upstream.putBlob('team/app', LAYER);
  upstream.on(`/v2${blob.path}`, corrupt());

  assertFailedVisibly(t, await get(url + blob.path, { range: `bytes=${MiB - 10}-${MiB + 10}` }));
});

test('images of one remote share a stored layer', async (t, { url, upstream }) => {
  const first = upstream.putBlob('team/app', LAYER);
  const second = upstream.putBlob('other/tool', LAYER);
  await get(url + first.path);

  assertDelivered(t, await get(url + second.path), LAYER);
  t.same(upstream.takeLog(), [`GET /v2${first.path} 200`]);
});

test('images of one remote share a running download', async (t, { url, upstream }) => {
  const blobs = [upstream.putBlob('team/app', LAYER), upstream.putBlob('other/tool', LAYER)];
  const gate = new Gate();
  upstream.on(/blobs/, stallAfter(MiB, gate));
  const transfers = [await open(url + blobs[0].path), await open(url + blobs[1].path)];
  gate.open();

  for (const transfer of transfers) assertDelivered(t, await transfer.finish(), LAYER);
  t.same(upstream.takeLog(), [`GET /v2${blobs[0].path} 200`]);
});

test('a layer missing under one image is still found under another', async (t, { url, upstream }) => {
  const blob = upstream.putBlob('team/app');
  const missing = await get(`${url}/other/tool/blobs/${blob.digest}`);

  t.same([missing.status, missing.json.errors[0].code], [404, 'BLOB_UNKNOWN']);
  assertDelivered(t, await get(url + blob.path), blob.body);
});

test("a miss under one image is not shared with another's client", async (t, { url, upstream, larder }) => {
  const blob = upstream.putBlob('team/app');
  const gate = new Gate();
  upstream.on(/other\/tool/, holdHeaders(gate));
  const missing = get(`${url}/other/tool/blobs/${blob.digest}`);
  await gate.reached;
  const present = get(url + blob.path);
  await get(`${larder.url}/health`);
  gate.open();

  assertDelivered(t, await present, blob.body);
  await missing;
});

test('HEAD of a cold blob downloads nothing', async (t, { url, upstream }) => {
  const blob = upstream.putBlob('team/app', LAYER);
  const expected = { 'content-length': String(LAYER.length), 'docker-content-digest': blob.digest };

  t.has((await head(url + blob.path)).headers, expected);
  t.equal((await get(url + blob.path)).headers['x-artifact-source'], 'remote');
  t.has((await head(url + blob.path)).headers, expected);
  t.same(upstream.takeLog(), [`HEAD /v2${blob.path} 200`, `GET /v2${blob.path} 200`]);
});

test('the empty blob is valid', async (t, { url, upstream }) => {
  const blob = upstream.putBlob('team/app', '');

  assertDelivered(t, await get(url + blob.path), '');
  assertDelivered(t, await get(url + blob.path), '');
});

test('a dropped layer is completed even without a validator', async (t, { url, upstream }) => {
  const blob = upstream.putBlob('team/app', LAYER, { etag: null });
  upstream.once(`/v2${blob.path}`, cutAfter(MiB));

  assertDelivered(t, await get(url + blob.path), LAYER);
  t.equal(upstream.requests.length, 2);
});

await run();
