import { randomBytes } from 'node:crypto';
import http from 'node:http';
import t from 'tap';
import { assertDelivered, get, open, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { until } from '#support/scratch.js';
import { Gate, stallAfter, startUpstream } from '#support/scripted-upstream.js';

const MiB = 1024 * 1024;
const CONTENT = randomBytes(2 * MiB);

/** A Larder with one client half way through a download that ends when `gate` opens. */
async function startMidTransfer(t, server = {}, clientOptions = {}) {
  const upstream = await startUpstream(t);
  const gate = new Gate();
  upstream.put('/big', CONTENT);
  upstream.once('/big', stallAfter(MiB, gate));
  const larder = await startLarder(t, { server, remotes: { files: { base_url: upstream.url } } });
  const url = `${larder.url}/api/v1/remote/files/big`;
  const transfer = await open(url, clientOptions);
  await transfer.waitForBytes();
  return { upstream, gate, larder, url, transfer };
}

async function isReady(larder) {
  try {
    return (await get(`${larder.url}/ready`)).status === 200;
  } catch (error) {
    if (error.code === 'ECONNREFUSED') return false;
    throw error;
  }
}

t.test(
  'SIGTERM lets a transfer finish and be cached, then exits without waiting for idle clients',
  async (t) => {
    const [busy, idle] = [new http.Agent({ keepAlive: true }), new http.Agent({ keepAlive: true })];
    t.teardown(() => [busy, idle].forEach((agent) => agent.destroy()));
    const context = await startMidTransfer(t, { shutdown_timeout: '10m' }, { agent: busy });
    const { upstream, gate, larder, url, transfer } = context;
    await request(`${larder.url}/health`, { agent: idle });
    const exitCode = larder.stop();
    await until(async () => !(await isReady(larder)));
    gate.open();

    assertDelivered(t, await transfer.finish(), CONTENT);
    const finishedAt = performance.now();
    t.equal(await exitCode, 0);
    t.ok(performance.now() - finishedAt < 15_000, 'long before the keep-alive timeout');
    await larder.restart();
    assertDelivered(t, await get(url), CONTENT);
    t.same(upstream.takeLog(), ['GET /big 200']);
  },
);

t.test('shutdown_timeout cuts a transfer that does not end, and keeps none of it', async (t) => {
  const { upstream, larder, url, transfer } = await startMidTransfer(t, {
    shutdown_timeout: 1,
    idle_timeout: '10m',
  });
  const signalledAt = performance.now();

  t.type(await larder.stop(), 'number', 'the process exits by itself');
  t.ok(performance.now() - signalledAt < 15_000, "long before the upstream's timeout");
  t.equal((await transfer.finish()).complete, false);
  await larder.restart();
  assertDelivered(t, await get(url), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 200']);
});

t.test('a download cut short by SIGKILL is not served afterwards', async (t) => {
  const { upstream, larder, url, transfer } = await startMidTransfer(t);
  await larder.kill();
  await larder.restart();

  t.equal((await transfer.finish()).complete, false);
  assertDelivered(t, await get(url), CONTENT);
  t.same(upstream.takeLog(), ['GET /big 200', 'GET /big 200']);
});
