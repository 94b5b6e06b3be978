import t from 'tap';
import { assertDelivered, assertFailedVisibly, get } from '#support/client.js';
import { until } from '#support/scratch.js';
import { cutAfter, hang, remoteCases, reset, respond, stallAfter } from '#support/scripted-upstream.js';

const { test, run } = remoteCases(t, { index_patterns: ['\\.json$'], cache: { index_ttl: 0 } });

const OUTAGES = {
  'refuses connections': (upstream) => upstream.stop(),
  'resets connections': (upstream) => upstream.on(/./, reset()),
  'answers 500': (upstream) => upstream.on(/./, respond(500, {}, 'an error page')),
  'answers 503': (upstream) => upstream.on(/./, respond(503, {}, 'an error page')),
  'answers 429': (upstream) => upstream.on(/./, respond(429, { 'retry-after': '60' })),
};

async function timed(action) {
  const started = performance.now();
  const response = await action();
  return { response, elapsed: performance.now() - started };
}

for (const [outage, begin] of Object.entries(OUTAGES)) {
  test(`while the upstream ${outage}, what is cached is served`, async (t, { url, upstream }) => {
    upstream.put('/tool.tar', 'a file');
    upstream.put('/index.json', 'an index');
    await get(`${url}/tool.tar`);
    await get(`${url}/index.json`);
    await begin(upstream);

    const stale = await get(`${url}/index.json`);
    assertDelivered(t, stale, 'an index');
    t.equal(stale.headers['x-artifact-source'], 'cache');
    assertDelivered(t, await get(`${url}/tool.tar`), 'a file');
    assertDelivered(t, await get(`${url}/index.json`), 'an index', 'the failure did not replace the index');
  });

  test(`while the upstream ${outage}, the rest is an error and not a miss`, async (t, { url, upstream }) => {
    await begin(upstream);
    const expected = outage === 'answers 429' ? [429, 'RATE_LIMITED'] : [502, 'UPSTREAM_FAILED'];

    for (const path of ['/tool.tar', '/tool.tar', '/index.json']) {
      const response = await get(url + path);
      t.same([response.status, response.json.error.code], expected, path);
    }
  });
}

test('a silent upstream delays one stale answer by seconds, and no others', async (t, { url, upstream }) => {
  for (const path of ['/a.json', '/b.json']) {
    upstream.put(path, path);
    await get(url + path);
  }
  upstream.on(/./, hang());

  const first = await timed(() => get(`${url}/a.json`));
  assertDelivered(t, first.response, '/a.json');
  t.ok(first.elapsed < 6000, `well before the 30 s timeout: ${Math.round(first.elapsed)} ms`);
  for (const path of ['/a.json', '/b.json']) {
    const later = await timed(() => get(url + path));
    assertDelivered(t, later.response, path);
    t.ok(later.elapsed < 1500, `${path} does not wait again: ${Math.round(later.elapsed)} ms`);
  }
});

test('an index whose refresh stalls after the headers is served stale in seconds', async (t, {
  url,
  upstream,
}) => {
  upstream.put('/index.json', 'the old index');
  await get(`${url}/index.json`);
  upstream.put('/index.json', 'the new index');
  upstream.on(/./, stallAfter(4));
  const { response, elapsed } = await timed(() => get(`${url}/index.json`));

  assertDelivered(t, response, 'the old index');
  t.ok(elapsed < 6000, `well before the 30 s timeout: ${Math.round(elapsed)} ms`);
});

test('a silent upstream gives 504 for an uncached path', { timeout: 1 }, async (t, { url, upstream }) => {
  upstream.on(/./, hang());
  const response = await get(`${url}/tool.tar`);

  t.same([response.status, response.json.error.code], [504, 'UPSTREAM_TIMEOUT']);
});

test('a refresh that breaks off leaves the old index in place', async (t, { url, upstream }) => {
  upstream.put('/index.json', 'the old index');
  await get(`${url}/index.json`);
  upstream.put('/index.json', 'the new index', { ranges: false });
  upstream.on(/./, cutAfter(7));
  const during = await get(`${url}/index.json`);
  await upstream.stop();

  if (during.text !== 'the old index') assertFailedVisibly(t, during);
  assertDelivered(t, await get(`${url}/index.json`), 'the old index');
});

test('indexes are refreshed again once the upstream is back', async (t, { url, upstream }) => {
  upstream.put('/index.json', 'before');
  await get(`${url}/index.json`);
  const recover = upstream.on(/./, respond(503));
  assertDelivered(t, await get(`${url}/index.json`), 'before');
  upstream.put('/index.json', 'after');
  recover();

  await t.resolves(until(async () => (await get(`${url}/index.json`)).text === 'after'));
});

test(
  'stale_on_error: false reports the outage for indexes only',
  { cache: { index_ttl: 0, stale_on_error: false } },
  async (t, { url, upstream }) => {
    upstream.put('/index.json', 'an index');
    upstream.put('/tool.tar', 'a file');
    await get(`${url}/index.json`);
    await get(`${url}/tool.tar`);
    upstream.on(/./, respond(500));

    t.equal((await get(`${url}/index.json`)).status, 502);
    t.equal((await get(`${url}/index.json`)).status, 502);
    assertDelivered(t, await get(`${url}/tool.tar`), 'a file');
  },
);

test('a file past file_ttl outlives an outage', { cache: { file_ttl: 1 } }, async (t, { url, upstream }) => {
  upstream.put('/tool.tar', 'a file');
  await get(`${url}/tool.tar`);
  upstream.take();
  upstream.on(/./, respond(500));
  let response;
  await until(async () => {
    response = await get(`${url}/tool.tar`);
    return upstream.take().length > 0;
  });

  assertDelivered(t, response, 'a file');
});

const HICCUPS = { 'a reset': reset(), 'a 502': respond(502), 'a 503': respond(503), 'a 504': respond(504) };
for (const [hiccup, script] of Object.entries(HICCUPS)) {
  test(`${hiccup} is tried once more, unseen by the client`, async (t, { url, upstream }) => {
    upstream.put('/tool.tar', 'a file');
    upstream.once('/tool.tar', script);

    assertDelivered(t, await get(`${url}/tool.tar`), 'a file');
    t.equal(upstream.requests.length, 2);
  });
}

test('a failure is retried no more than once, and not remembered', async (t, { url, upstream }) => {
  upstream.put('/tool.tar', 'a file');
  const recover = upstream.on('/tool.tar', respond(503));

  t.equal((await get(`${url}/tool.tar`)).status, 502);
  t.same(upstream.takeLog(), ['GET /tool.tar 503', 'GET /tool.tar 503']);
  recover();
  assertDelivered(t, await get(`${url}/tool.tar`), 'a file');
});

const RETRY_AFTER = { seconds: () => '120', date: () => new Date(Date.now() + 120_000).toUTCString() };
for (const [form, value] of Object.entries(RETRY_AFTER)) {
  test(`Retry-After as ${form} keeps every request from the upstream`, async (t, { url, upstream }) => {
    upstream.put('/index.json', 'an index');
    upstream.put('/other.tar', 'a file');
    await get(`${url}/index.json`);
    upstream.take();
    upstream.once('/tool.tar', respond(429, { 'retry-after': value() }));

    for (const path of ['/tool.tar', '/other.tar']) {
      const { status, headers } = await get(url + path);
      t.equal(status, 429, path);
      const wait = Number(headers['retry-after']);
      t.ok(wait > 90 && wait <= 121, `passes on what is left of the wait: ${headers['retry-after']}`);
    }
    assertDelivered(t, await get(`${url}/index.json`), 'an index');
    t.same(upstream.takeLog(), ['GET /tool.tar 429']);
  });
}

test('requests go on when Retry-After has passed', async (t, { url, upstream }) => {
  upstream.put('/tool.tar', 'a file');
  upstream.once('/tool.tar', respond(429, { 'retry-after': '1' }));

  t.equal((await get(`${url}/tool.tar`)).status, 429);
  await until(async () => (await get(`${url}/tool.tar`)).text === 'a file');
  t.same(upstream.takeLog(), ['GET /tool.tar 429', 'GET /tool.tar 200']);
});

await run();
