import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import t from 'tap';
import { assertDelivered, get, open, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { drip, Gate, stallAfter } from '#support/scripted-upstream.js';
import { metric } from './processes.js';
import { blobUrl, fileUrl, KiB, MiB, pullAndSettle, remotesOn, sourceOf } from './support.js';

async function setUp(t, config) {
  const upstream = await startRegistry(t);
  const larder = await startLarder(t, { ...config, remotes: remotesOn(upstream) });
  return { upstream, larder };
}

/** Starts a download of 1 MiB that holds its share of every limit until `release` is called. */
async function occupy(upstream, larder) {
  const gate = new Gate();
  upstream.put('/occupant', randomBytes(MiB));
  upstream.on('/occupant', stallAfter(100 * KiB, gate));
  const transfer = await open(fileUrl(larder, 'occupant'));
  await transfer.waitForBytes();
  return function release() {
    gate.open();
    return transfer.finish();
  };
}

function assertBusy(t, response, setting) {
  t.match(response, { status: 503, headers: { 'retry-after': /^\d+$/ } }, 'gets 503 and Retry-After');
  t.match(response.json.error.message, `limits.${setting}`, 'which names the setting');
}

async function connectTo(t, larder) {
  const socket = connect(new URL(larder.url).port, '127.0.0.1');
  t.teardown(() => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

t.jobs = 4;

for (const [setting, value] of Object.entries({ fills: 1, spool_size: '1.5MiB', open_files: 1 })) {
  t.test(`at limits.${setting}, a request queues, and gets 503 if no room comes`, async (t) => {
    const { upstream, larder } = await setUp(t, { limits: { [setting]: value, queue_timeout: 2 } });
    const hot = upstream.put('/hot', 'hot');
    const body = upstream.put('/waiting', randomBytes(MiB));
    await pullAndSettle(larder, fileUrl(larder, 'hot'));
    await get(fileUrl(larder, 'hot'));
    const release = await occupy(upstream, larder);

    assertBusy(t, await get(fileUrl(larder, 'waiting')), setting);
    assertDelivered(t, await get(fileUrl(larder, 'hot')), hot, 'a hot object is served meanwhile');
    const requests = await metric(larder, 'artifact_requests_total');
    const queued = get(fileUrl(larder, 'waiting'));
    await until(async () => (await metric(larder, 'artifact_requests_total')) > requests);
    await release();
    assertDelivered(t, await queued, body, 'a queued request goes ahead when there is room');
  });
}

t.test('a layer larger than limits.spool_size is passed on, ranges too, and not stored', async (t) => {
  const { upstream, larder } = await setUp(t, { limits: { spool_size: '1MiB' } });
  const layer = upstream.putBlob('team/app', randomBytes(4 * MiB));
  assertDelivered(t, await pullAndSettle(larder, blobUrl(larder, layer)), layer.body);
  const range = await get(blobUrl(larder, layer), { range: 'bytes=10-19' });
  assertDelivered(t, range, layer.body.subarray(10, 20), undefined, 206);
  t.equal(sourceOf(range), 'remote');
});

t.test('a read from S3 does not queue for the sake of a local copy', requires('s3'), async (t) => {
  const storage = { s3: (await startS3(t)).config };
  const upstream = await startRegistry(t);
  const start = (limits) =>
    startLarder(t, { storage, limits: { ...limits, queue_timeout: '1h' }, remotes: remotesOn(upstream) });
  const [writer, outOfFiles, outOfSpool] = await Promise.all(
    [{}, { open_files: 1 }, { spool_size: '1.5MiB' }].map(start),
  );
  const body = upstream.put('/stored', randomBytes(100 * KiB));
  await pullAndSettle(writer, fileUrl(writer, 'stored'));
  await Promise.all([occupy(upstream, outOfFiles), occupy(upstream, outOfSpool)]);
  upstream.put('/waiting', randomBytes(MiB));
  void get(fileUrl(outOfSpool, 'waiting'));
  await until(() => upstream.requests.some(({ url }) => url === '/waiting'));

  for (const larder of [outOfSpool, outOfFiles])
    assertDelivered(t, await get(fileUrl(larder, 'stored')), body);
});

t.test('past limits.connections, a request gets 503 until one has closed', async (t) => {
  const { upstream, larder } = await setUp(t, { limits: { connections: 2 } });
  upstream.put('/file', 'content');
  const [first] = [await connectTo(t, larder), await connectTo(t, larder)];
  assertBusy(t, await get(fileUrl(larder, 'file')), 'connections');
  t.equal((await get(`${larder.url}/health`)).status, 200, 'it still counts as alive');
  const surplus = await connectTo(t, larder);
  await get(`${larder.url}/health`);
  first.write('GET /api/v1/remote/files/file HTTP/1.1\r\nHost: larder\r\n\r\n');
  t.match(String(await once(first, 'data')), /^HTTP\/1.1 200/, 'an admitted connection is served');
  for (const socket of [first, surplus]) socket.destroy();
  await t.resolves(until(async () => (await get(fileUrl(larder, 'file'))).status === 200));
});

t.test('server.idle_timeout', async (t) => {
  const { upstream, larder } = await setUp(t, { server: { idle_timeout: 1.5 } });

  await t.test('spares a longer transfer that keeps moving', async (t) => {
    const body = upstream.put('/slow', randomBytes(100 * KiB));
    upstream.on('/slow', drip({ pieces: 25, interval: 100 }));
    assertDelivered(t, await get(fileUrl(larder, 'slow')), body);
  });

  await t.test('cuts off a client that takes nothing, and closes its file', async (t) => {
    upstream.put('/large', randomBytes(24 * MiB));
    const transfer = await open(fileUrl(larder, 'large'), { paused: true });
    t.equal(await metric(larder, 'larder_open_files'), 1);
    await until(async () => (await metric(larder, 'larder_open_files')) === 0, { interval: 100 });
    t.notOk((await transfer.finish()).complete);
  });
});

t.test('an unused connection outlasts idle_timeout, until keep_alive_timeout', async (t) => {
  const { larder } = await setUp(t, { server: { idle_timeout: 0.5, keep_alive_timeout: 3 } });
  const socket = await connectTo(t, larder);
  socket.write('GET /health HTTP/1.1\r\nHost: larder\r\n\r\n');
  const sentAt = performance.now();
  await once(socket.resume(), 'close');
  t.ok(performance.now() - sentAt >= 3_000);
});

t.test("by default, an unused connection is kept longer than load balancers' 600 s", async (t) => {
  const { larder } = await setUp(t, {});
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  const { headers } = await request(`${larder.url}/health`, { agent });
  t.equal(headers['keep-alive'], 'timeout=620');
});
