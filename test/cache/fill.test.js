import { randomBytes } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import t from 'tap';
import { assertDelivered, assertFailedVisibly, get, open } from '#support/client.js';
import {
  cutAfter,
  drip,
  Gate,
  holdHeaders,
  LONG_AGO,
  remoteCases,
  respond,
  stallAfter,
  withHeaders,
} from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t);
const MiB = 1024 * 1024;
const CONTENT = randomBytes(2 * MiB);

/** Starts a download, and drops the upstream's connection once the client has some of it. */
async function openThenDrop(url, upstream, beforeDrop = () => {}) {
  const gate = new Gate();
  upstream.once('/big', cutAfter(MiB, gate));
  const transfer = await open(`${url}/big`);
  await transfer.waitForBytes(MiB / 2);
  beforeDrop();
  gate.open();
  return transfer.finish();
}

test('headers arrive before any of the body exists', async (t, { url, upstream }) => {
  const gate = new Gate();
  upstream.put('/big', CONTENT);
  upstream.on('/big', stallAfter(0, gate));
  const transfer = await open(`${url}/big`);

  t.equal(transfer.headers['content-length'], String(CONTENT.length));
  gate.open();
  assertDelivered(t, await transfer.finish(), CONTENT);
});

test('early and late clients follow one download as it arrives', async (t, { url, upstream }) => {
  const gate = new Gate();
  upstream.put('/big', CONTENT);
  upstream.on('/big', stallAfter(MiB, gate));
  const early = await Promise.all([open(`${url}/big`), open(`${url}/big`), open(`${url}/big`)]);
  await Promise.all(early.map((transfer) => transfer.waitForBytes(MiB / 2)));
  const late = await open(`${url}/big`);
  await late.waitForBytes(MiB / 2);
  gate.open();

  for (const transfer of [...early, late]) assertDelivered(t, await transfer.finish(), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200']);
});

test('a client that stops reading delays no other', async (t, { url, upstream }) => {
  // More than the socket buffers between Larder and the paused client can absorb.
  const content = upstream.put('/big', randomBytes(24 * MiB));
  const gate = new Gate();
  upstream.on('/big', stallAfter(MiB, gate));
  const paused = await open(`${url}/big`, { paused: true });
  const reading = await open(`${url}/big`);
  gate.open();

  assertDelivered(t, await reading.finish(), content);
  t.equal((await get(`${url}/big`)).headers['x-artifact-source'], 'cache');
  assertDelivered(t, await paused.finish(), content, 'and can still finish after the commit');
  t.same(upstream.takeLog(), ['GET /big 200']);
});

test('a download outlives the client that started it', async (t, { url, upstream, larder }) => {
  const gate = new Gate();
  upstream.put('/big', CONTENT);
  upstream.on('/big', stallAfter(MiB, gate));
  const first = await open(`${url}/big`);
  await first.waitForBytes();
  first.abort();
  await first.finish();
  // A round trip, so that Larder has seen the client go before the download continues.
  await get(`${larder.url}/health`);
  gate.open();

  assertDelivered(t, await get(`${url}/big`), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200']);
});

test('clients that wait for one missing file share the 404', async (t, { url, upstream, larder }) => {
  const gate = new Gate();
  upstream.on('/absent', holdHeaders(gate));
  const responses = Array.from({ length: 5 }, () => get(`${url}/absent`));
  await gate.reached;
  await get(`${larder.url}/health`);
  gate.open();

  for (const response of await Promise.all(responses)) t.equal(response.status, 404);
  t.same(upstream.takeLog(), ['GET /absent 404']);
});

test('a download may last longer than the timeout', { timeout: 2 }, async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT);
  upstream.on('/big', drip({ pieces: 30, interval: 100 }));

  assertDelivered(t, await get(`${url}/big`), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200']);
});

test('a download that falls silent is resumed', { timeout: 1 }, async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT);
  upstream.once('/big', stallAfter(MiB));

  assertDelivered(t, await get(`${url}/big`), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 206']);
});

for (const [validator, options] of Object.entries({
  '"v1"': { etag: '"v1"' },
  [LONG_AGO]: { etag: 'W/"weak"', lastModified: LONG_AGO },
})) {
  test(`a dropped download resumes with If-Range: ${validator}`, async (t, { url, upstream }) => {
    upstream.put('/big', CONTENT, options);

    assertDelivered(t, await openThenDrop(url, upstream), CONTENT);
    assertDelivered(t, await get(`${url}/big`), CONTENT, 'and is cached whole');
    t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 206']);
    const { range, 'if-range': ifRange } = upstream.requests[1].headers;
    const offset = Number(/^bytes=(\d+)-$/.exec(range)?.[1]);
    t.ok(offset >= MiB / 2 && offset <= MiB, `from where it stopped: ${range}`);
    t.equal(ifRange, validator);
  });
}

test('a download that keeps advancing survives several drops', async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT);
  upstream.on('/big', cutAfter(MiB / 2), { times: 3 });

  assertDelivered(t, await get(`${url}/big`), CONTENT);
});

test('without Range upstream, a dropped download starts over unseen', async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT, { ranges: false });

  assertDelivered(t, await openThenDrop(url, upstream), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 200']);
});

for (const [kind, options] of Object.entries({ 'an ETag': {}, 'no validator': { etag: null } })) {
  test(`two versions of a file with ${kind} are never spliced`, async (t, { url, upstream }) => {
    const replacement = randomBytes(CONTENT.length);
    upstream.put('/big', CONTENT, options);

    assertFailedVisibly(
      t,
      await openThenDrop(url, upstream, () => upstream.put('/big', replacement, options)),
    );
    assertDelivered(t, await get(`${url}/big`), replacement, 'the next client gets the new version');
  });
}

test('a resumed part that starts at the wrong offset is not appended', async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT, { etag: '"v1"' });
  const answerFromStart = (reply, response, request) => {
    const length = reply.body.length;
    const headers = { etag: '"v1"', 'content-range': `bytes 0-${length - 1}/${CONTENT.length}` };
    const script = request.headers.range
      ? respond(206, headers, CONTENT.subarray(0, length))
      : respond(200, { etag: '"v1"' }, CONTENT);
    script(reply, response);
  };
  const response = await openThenDrop(url, upstream, () => upstream.on('/big', answerFromStart));

  t.ok(!response.complete || response.body.equals(CONTENT), 'the client is cut off or gets the right bytes');
  assertDelivered(t, await get(`${url}/big`), CONTENT);
});

for (const [framing, headers] of Object.entries({ sized: {}, chunked: { 'content-length': null } })) {
  test(`a ${framing} body that always ends early is not stored`, async (t, { url, upstream }) => {
    upstream.put('/big', CONTENT, { ranges: false });
    const recover = upstream.on('/big', withHeaders(headers, cutAfter(MiB)));
    for (const response of await Promise.all([get(`${url}/big`), get(`${url}/big`)])) {
      assertFailedVisibly(t, response);
    }
    recover();
    upstream.take();

    assertDelivered(t, await get(`${url}/big`), CONTENT);
    t.same(upstream.takeLog(), ['GET /big 200']);
  });
}

test('a body of unknown length streams, and is cached with its length', async (t, { url, upstream }) => {
  const gate = new Gate();
  upstream.put('/big', CONTENT);
  upstream.on('/big', withHeaders({ 'content-length': null }, stallAfter(MiB, gate)));
  const cold = await open(`${url}/big`);
  await cold.waitForBytes(MiB / 2);
  gate.open();

  assertDelivered(t, await cold.finish(), CONTENT);
  const warm = await get(`${url}/big`);
  assertDelivered(t, warm, CONTENT);
  t.equal(warm.headers['content-length'], String(CONTENT.length));
});

test('an empty file is a file', async (t, { url, upstream }) => {
  upstream.put('/empty', '');

  assertDelivered(t, await get(`${url}/empty`), '');
  assertDelivered(t, await get(`${url}/empty`), '');
  t.same(upstream.takeLog(), ['GET /empty 200']);
});

test('a range of a cold file is 206, and fills the whole file', async (t, { url, upstream }) => {
  upstream.put('/big', CONTENT);
  const part = await get(`${url}/big`, { range: 'bytes=1000-1999' });

  assertDelivered(t, part, CONTENT.subarray(1000, 2000), 'the part', 206);
  t.equal(part.headers['content-range'], `bytes 1000-1999/${CONTENT.length}`);
  assertDelivered(t, await get(`${url}/big`), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200']);
});

test('an archive labelled Content-Encoding: gzip stays an archive', async (t, { url, upstream }) => {
  const archive = upstream.put('/src.tar.gz', gzipSync('a tar'), { headers: { 'content-encoding': 'gzip' } });

  for (const state of ['cold', 'cached']) {
    const response = await get(`${url}/src.tar.gz`, { 'accept-encoding': 'gzip' });
    assertDelivered(t, response, archive, state);
    t.equal(response.headers['content-encoding'], undefined, 'no label makes the client unpack it');
  }
  t.equal(upstream.requests[0].headers['accept-encoding'] ?? 'identity', 'identity');
});

test('an archive that really was compressed twice loses only the outer layer', async (t, {
  url,
  upstream,
}) => {
  const archive = gzipSync('a tar');
  upstream.put('/src.tar.gz', gzipSync(archive), { headers: { 'content-encoding': 'gzip' } });

  for (const state of ['cold', 'cached']) assertDelivered(t, await get(`${url}/src.tar.gz`), archive, state);
});

test('text that the upstream compresses unasked stays readable', async (t, { url, upstream }) => {
  upstream.put('/notes.txt', gzipSync('plain text'), {
    headers: { 'content-type': 'text/plain', 'content-encoding': 'gzip' },
  });

  for (const state of ['cold', 'cached']) {
    const { headers, body } = await get(`${url}/notes.txt`, { 'accept-encoding': 'gzip' });
    t.equal(String(headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body), 'plain text', state);
  }
});

await run();
