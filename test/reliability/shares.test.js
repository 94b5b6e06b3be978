// One client takes as much as it can of each thing that all share, and another is served all the same.
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import t from 'tap';

import { assertDelivered, get, head, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { makePackage, offer } from '#support/npm/packages.js';
import { imageOf } from '#support/oci/image-client.js';
import { fromOtherAddress, ON_LINUX, requestHead, sendRaw, statusOf } from '#support/raw-socket.js';
import { until } from '#support/scratch.js';
import { Gate, hang, stallAfter, startUpstream } from '#support/scripted-upstream.js';
import { metric } from './processes.js';
import { fileUrl, KiB, MiB, pullAndSettle, sourceOf, untilFillsEnd } from './support.js';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const untilMetric = (larder, name, value) => until(async () => (await metric(larder, name)) === value);
const LARGE = '/api/v1/remote/files/large';
const upload = (name, size) => requestHead('PUT', `/api/v1/local/own/${name}`, { 'content-length': size });

async function setUp(t, limits) {
  const upstream = await startUpstream(t);
  const remotes = {
    files: { base_url: upstream.url },
    public: { package: 'npm', base_url: upstream.url },
    own: { type: 'local' },
    images: { type: 'local', package: 'docker' },
  };
  return { upstream, larder: await startLarder(t, { limits, remotes }) };
}

t.jobs = 3;

t.test('open files and downloads', ON_LINUX, async (t) => {
  const { upstream, larder } = await setUp(t, { open_files: 8, fills: 4, queue_timeout: 3 });
  const large = upstream.put('/large', randomBytes(16 * MiB));
  await pullAndSettle(larder, larder.url + LARGE);

  await t.test('a connection that pipelines 5,000 GETs and reads nothing holds one file', async (t) => {
    await sendRaw(t, larder, requestHead('GET', LARGE).repeat(5000));
    await untilMetric(larder, 'larder_open_files', 1);
    assertDelivered(t, await get(larder.url + LARGE), large, 'the same address is served');
    t.equal(await metric(larder, 'artifact_requests_total'), 3, 'and the rest have not begun');
  });

  await t.test('one that does read gets every answer, in order', async (t) => {
    const ids = Array.from({ length: 3000 }, (_, index) => `id-${index}`);
    const heads = ids.map((id) => requestHead('GET', '/health', { 'x-request-id': id }));
    const last = `${requestHead('PUT', '/api/v1/local/own/last', { 'content-length': 4, connection: 'close' })}last`;
    const text = (await (await sendRaw(t, larder, heads.join('') + last)).toArray()).join('');
    t.strictSame(text.match(/id-\d+/g), ids);
    t.match(text, 'File uploaded successfully');
  });

  await t.test('many connections that read nothing', async (t) => {
    await untilMetric(larder, 'larder_open_files', 0);
    const sockets = await times(20, () => sendRaw(t, larder, requestHead('GET', LARGE)));
    await untilMetric(larder, 'larder_open_files', 6);
    assertDelivered(t, await request(larder.url + LARGE, fromOtherAddress), large, 'another is served');
    const queued = get(larder.url + LARGE);
    for (const socket of sockets) socket.destroy();
    assertDelivered(t, await queued, large, 'and so is the first, once it has let go');
  });

  await t.test('many uploads that send nothing', async (t) => {
    await untilMetric(larder, 'larder_open_files', 0);
    await times(20, (index) => sendRaw(t, larder, `${upload(index, 100)}x`));
    await untilMetric(larder, 'larder_open_files', 6);
    assertDelivered(t, await request(larder.url + LARGE, fromOtherAddress), large);
  });

  await t.test('many downloads that never end', async (t) => {
    upstream.on(/^GET \/hung/, hang());
    await times(10, (index) => sendRaw(t, larder, requestHead('GET', `/api/v1/remote/files/hung-${index}`)));
    await untilMetric(larder, 'larder_fills_in_progress', 10);
    const body = upstream.put('/cold', 'cold');
    assertDelivered(t, await request(fileUrl(larder, 'cold'), fromOtherAddress), body);
    const wanted = upstream.put('/wanted', 'wanted');
    await sendRaw(t, larder, requestHead('GET', '/api/v1/remote/files/wanted'));
    await untilMetric(larder, 'larder_fills_in_progress', 11);
    assertDelivered(
      t,
      await request(fileUrl(larder, 'wanted'), fromOtherAddress),
      wanted,
      'also with a file for which the first has queued',
    );
    const refused = await get(fileUrl(larder, 'another'));
    t.match(
      refused,
      { status: 503, text: /limits.fills\) for one client/ },
      'the refusal says whose limit it is',
    );
  });
});

t.test('connections', ON_LINUX, async (t) => {
  const { larder } = await setUp(t, { connections: 8 });
  await times(600, () => sendRaw(t, larder));
  t.equal((await request(larder.url, fromOtherAddress)).status, 200, 'another client is served');
  t.not((await get(larder.url)).status, 200, 'and this one is not');
});

t.test('the spool', ON_LINUX, async (t) => {
  const { upstream, larder } = await setUp(t, { spool_size: '16MiB', queue_timeout: 3 });
  let pulls = 0;
  async function assertPull(t, wanted) {
    const url = fileUrl(larder, ++pulls);
    const body = upstream.put(`/${pulls}`, randomBytes(3 * MiB));
    assertDelivered(t, await pullAndSettle(larder, url), body, 'a cold pull is served');
    t.equal(sourceOf(await pullAndSettle(larder, url)), wanted);
  }

  await t.test('an upload takes room as its bytes arrive', async (t) => {
    await times(4, (index) => sendRaw(t, larder, `${upload(index, 4 * MiB)}x`));
    await untilMetric(larder, 'larder_spool_bytes', 4);
    await assertPull(t, 'cache');
  });

  await t.test("uploads that stall leave room for pulls, and for another's uploads", async (t) => {
    await untilMetric(larder, 'larder_spool_bytes', 0);
    await times(4, (index) => sendRaw(t, larder, upload(index, 4 * MiB + 1) + 'x'.repeat(4 * MiB)));
    await until(async () => (await metric(larder, 'larder_spool_bytes')) > 9 * MiB);
    await assertPull(t, 'cache');
    const options = { method: 'PUT', body: randomBytes(2 * MiB), ...fromOtherAddress };
    t.equal((await request(`${larder.url}/api/v1/local/own/other`, options)).status, 200);
  });

  await t.test("one client's uploads all finish, though together they pass its share", async (t) => {
    await untilMetric(larder, 'larder_spool_bytes', 0);
    const sockets = await times(3, (index) => sendRaw(t, larder, upload(`parallel-${index}`, 4 * MiB)));
    const statuses = sockets.map(statusOf);
    for (let sent = 0; sent < 4 * MiB; sent += 64 * KiB)
      for (const socket of sockets) socket.write(Buffer.alloc(64 * KiB));
    t.strictSame(await Promise.all(statuses), [200, 200, 200]);
  });

  await t.test('one that is alone may have all of it, and pulls are then passed through', async (t) => {
    await untilMetric(larder, 'larder_spool_bytes', 0);
    const socket = await sendRaw(t, larder, upload('whole', 16 * MiB) + 'x'.repeat(16 * MiB - 1));
    await untilMetric(larder, 'larder_spool_bytes', 16 * MiB - 1);
    await assertPull(t, 'remote');
    socket.write('x');
    t.equal(await statusOf(socket), 200);
  });
});

t.test('bodies in memory have one budget', async (t) => {
  const { upstream, larder } = await setUp(t);
  const AUDIT = '/npm/-/npm/v1/security/advisories/bulk';
  upstream.put(AUDIT.slice('/npm'.length), '{}');
  const almostAll = Buffer.alloc(16 * MiB - 1);
  const statuses = [];
  const sockets = [];
  for (let count = 0; count < 8; count++) {
    const socket = await sendRaw(t, larder, requestHead('POST', AUDIT, { 'content-length': 16 * MiB }));
    void statusOf(socket).then(
      (status) => statuses.push(status),
      () => {},
    );
    await new Promise((resolve) => socket.write(almostAll, resolve));
    sockets.push(socket);
  }
  await until(() => statuses.length >= 4);
  t.strictSame([...new Set(statuses)], [503], 'those past it are refused at once');

  const audit = (size) => request(larder.url + AUDIT, { method: 'POST', body: Buffer.alloc(size) });
  t.equal((await audit(100 * KiB)).status, 200, 'one of the usual size is served meanwhile');
  const manifest = { method: 'PUT', body: imageOf().body };
  t.match(
    (await request(`${larder.url}/v2/images/app/manifests/1`, manifest)).text,
    'BLOB_UNKNOWN',
    'and read',
  );
  for (const socket of sockets) socket.destroy();
  await t.resolves(
    until(async () => (await audit(16 * MiB)).status === 200),
    'the room comes back',
  );
});

t.test('what a client writes does not multiply what is stored', async (t) => {
  const { upstream, larder } = await setUp(t);
  const readme = 'word '.repeat(100_000);
  offer(
    upstream,
    await Promise.all(['1.0.0', '1.0.1', '1.0.2'].map((version) => makePackage('kit', version, { readme }))),
  );
  async function stored() {
    await untilFillsEnd(larder);
    return readdirSync(join(larder.dataPath, 'store/public/cache/indexes'));
  }
  await head(`${larder.url}/npm/kit`);
  const before = await stored();

  const etags = new Set();
  for (const [index, path] of [
    'npm',
    'api/v1/remote/public',
    'api/v1/local/%70ublic',
    'api/v1/virtual/p%75blic',
  ].entries()) {
    const headers = { host: `${'h'.repeat(index * 50)}.example` };
    const url = `${larder.url}/${path}/kit`;
    const plain = await get(url, headers);
    const tarball = `http://${headers.host}/${path}/kit/-/kit-1.0.2.tgz`;
    t.equal(plain.json.versions['1.0.2'].dist.tarball, tarball, `${path} gets its own address`);
    t.equal(Number((await head(url, headers)).headers['content-length']), plain.body.length);
    const zipped = await get(url, { ...headers, 'accept-encoding': 'gzip' });
    t.ok(gunzipSync(zipped.body).equals(plain.body), 'compressed too');
    const start = plain.body.indexOf(tarball) + 3;
    const range = await get(url, { ...headers, range: `bytes=${start}-${start + 20}` });
    assertDelivered(t, range, plain.body.subarray(start, start + 21), 'and in a range', 206);
    etags.add(plain.headers.etag).add(zipped.headers.etag);
  }
  t.equal(etags.size, 8, 'each under an ETag of its own');
  t.strictSame(await stored(), before);
});

t.test('no request ends the process', async (t) => {
  const { upstream, larder } = await setUp(t);
  upstream.put('/-/v1/search', '{}');
  for (const [target, status] of [
    ['http://a:99999/npm/-/v1/search', 400],
    ['http://[/npm/-/v1/search', 400],
    ['http://a%00/health', 400],
    ['ftp://a/npm/-/v1/search', 400],
    ['*', 400],
    ['//npm/-/v1/search', 200],
    ['http://a:9/npm/-/v1/search', 200],
  ]) {
    t.equal(await statusOf(await sendRaw(t, larder, requestHead('GET', target))), status, target);
  }
  const body = upstream.put('/file', 'content');
  const range = `bytes=${'1'.repeat(16_000)}x`;
  assertDelivered(t, await get(fileUrl(larder, 'file'), { range }), body, 'an absurd Range is ignored');
});

t.test('a client that follows its own downloads and reads nothing', ON_LINUX, async (t) => {
  const { upstream, larder } = await setUp(t, { open_files: 4, queue_timeout: 3 });
  const large = randomBytes(12 * MiB);
  for (const index of [1, 2, 3, 4]) {
    const gate = new Gate();
    upstream.put(`/${index}`, large);
    upstream.on(`/${index}`, stallAfter(KiB, gate));
    const ask = () => sendRaw(t, larder, requestHead('GET', `/api/v1/remote/files/${index}`));
    const leader = await ask();
    await untilMetric(larder, 'larder_fills_in_progress', 1);
    const asked = await metric(larder, 'artifact_requests_total');
    await ask();
    await until(async () => (await metric(larder, 'artifact_requests_total')) > asked);
    leader.destroy();
    gate.open();
    await untilFillsEnd(larder);
  }
  const body = upstream.put('/cold', 'cold');
  assertDelivered(
    t,
    await request(fileUrl(larder, 'cold'), fromOtherAddress),
    body,
    'leaves files for another',
  );
});

t.test('a packument that is asked for compressed under ever new hosts', ON_LINUX, async (t) => {
  const { upstream, larder } = await setUp(t);
  upstream.put('/large', JSON.stringify({ name: 'large', readme: randomBytes(MiB).toString('hex') }));
  upstream.put('/small', JSON.stringify({ name: 'small' }));
  for (const name of ['large', 'small']) await pullAndSettle(larder, `${larder.url}/npm/${name}`);
  const headers = { 'accept-encoding': 'gzip' };
  let compressed = 0;
  const flood = times(60, async (index) => {
    const response = await head(`${larder.url}/npm/large`, { ...headers, host: `h${index}` });
    if (response.headers['content-encoding']) compressed++;
    return response.status;
  });
  await until(() => compressed > 0);
  const before = compressed;
  t.equal((await request(`${larder.url}/npm/small`, { headers, ...fromOtherAddress })).status, 200);
  t.ok(compressed - before < 10, 'does not make another client wait for them all');
  t.strictSame([...new Set(await flood)], [200], 'and each is answered');
});
