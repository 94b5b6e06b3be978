import { randomBytes } from 'node:crypto';
import t from 'tap';
import { assertDelivered, get, open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { Gate, holdHeaders, stallAfter } from '#support/scripted-upstream.js';
import { metric, startReplicas } from './processes.js';
import { blobKey, blobUrl, downloadsOf, KiB, MiB, remotesOn, sourceOf, untilFillsEnd } from './support.js';

const LAYER_SIZE = 2 * MiB;
const CLIENTS_EACH = 20;

t.test('replicas on one S3 and one Redis', requires('s3', 'redis'), async (t) => {
  const [s3, redis, upstream] = await Promise.all([startS3(t), startRedis(t), startRegistry(t)]);
  const config = { storage: { s3: s3.config }, redis: { url: redis.url }, remotes: remotesOn(upstream) };
  const replicas = await startReplicas(t, 3, config);
  const [holder, ...others] = replicas;

  /** A cold layer whose downloads stop half way until the gate opens: all of them, or `times` many. */
  function slowLayer(times) {
    const layer = upstream.putBlob('team/app', randomBytes(LAYER_SIZE));
    const gate = new Gate();
    upstream.on(`/v2${layer.path}`, stallAfter(LAYER_SIZE / 2, gate), { times });
    return { ...layer, gate, downloads: () => downloadsOf(upstream, layer.path) };
  }

  /** Resolves when every client has a part of the layer. */
  function startClients(larders, layer, each = CLIENTS_EACH) {
    const start = async (larder) => {
      const transfer = await open(blobUrl(larder, layer));
      await transfer.waitForBytes(256 * KiB);
      return transfer;
    };
    return Promise.all(larders.flatMap((larder) => Array(each).fill(larder)).map(start));
  }

  async function countRight(transfers, layer) {
    await Promise.all(transfers.map((transfer) => transfer.finish()));
    return transfers.filter(({ complete, body }) => complete && body.equals(layer.body)).length;
  }

  await t.test('stream one download to 60 clients', async (t) => {
    const layer = slowLayer();
    const transfers = await startClients(replicas, layer);
    layer.gate.open();
    t.equal(await countRight(transfers, layer), 60);
    await Promise.all(replicas.map(untilFillsEnd));
    for (const larder of replicas) t.equal(sourceOf(await get(blobUrl(larder, layer))), 'cache');
    t.equal(layer.downloads(), 1);
  });

  await t.test('open a download only to its own token', async (t) => {
    const layer = slowLayer();
    const transfers = await startClients([holder], layer, 1);
    const { token } = JSON.parse(await redis.command('GET', await redis.command('KEYS', '*:lease:*')));
    const ask = (authorization) =>
      open(`${holder.url}/_peer/fill`, { headers: authorization && { authorization } });
    for (const wrong of [undefined, 'Bearer ', `Bearer ${token.slice(1)}`, `Bearer ${token}x`])
      t.equal((await ask(wrong)).status, 404);
    transfers.push(await ask(`Bearer ${token}`));
    layer.gate.open();
    t.equal(await countRight(transfers, layer), 2);
    await untilFillsEnd(holder);
    t.equal((await ask(`Bearer ${token}`)).status, 404, 'which ends with it');
  });

  await t.test("do not take one image's lack of a layer for another's", async (t) => {
    const layer = upstream.putBlob('team/app');
    const elsewhere = { path: `/team/other/blobs/${layer.digest}` };
    const gate = new Gate();
    upstream.on(`/v2${elsewhere.path}`, holdHeaders(gate));
    await holder.restart();
    const missing = get(blobUrl(holder, elsewhere));
    await gate.reached;
    const present = get(blobUrl(others[0], layer));
    // The client, the other replica, and this question.
    await until(async () => (await metric(holder, 'larder_connections')) === 3);
    gate.open();
    t.equal((await missing).status, 404);
    assertDelivered(t, await present, layer.body);
  });

  await t.test('go on by themselves when the downloading one freezes', async (t) => {
    const layer = slowLayer(1);
    const frozen = await startClients([holder], layer, 1);
    const transfers = await startClients(others, layer, 3);
    process.kill(holder.pid, 'SIGSTOP');
    const late = get(blobUrl(others[0], layer));
    t.equal(await countRight([...transfers, await late], layer), 7);
    t.ok(layer.downloads() <= 3, 'each downloads once at most');

    process.kill(holder.pid, 'SIGCONT');
    layer.gate.open();
    t.equal(await countRight(frozen, layer), 1, 'and it finishes too when it thaws');
  });

  await t.test('go on by themselves when the downloading one is killed', async (t) => {
    const layer = slowLayer(1);
    const doomed = await startClients([holder], layer);
    const transfers = await startClients(others, layer);
    t.equal(layer.downloads(), 1);
    await holder.kill();

    t.equal(await countRight(transfers, layer), 40);
    await Promise.all(doomed.map((transfer) => transfer.finish()));
    t.notOk(
      doomed.some(({ complete }) => complete),
      'its own clients see a cut',
    );
    t.ok(layer.downloads() <= 3, 'each downloads once at most');
    await Promise.all(others.map(untilFillsEnd));
    t.ok((await s3.keys()).includes(blobKey(layer)), 'and the layer is stored');
  });

  await t.test('without peer_url, download once each and share what is stored', async (t) => {
    const sidecars = await Promise.all([startLarder(t, config), startLarder(t, config)]);
    const layer = slowLayer();
    const transfers = await startClients(sidecars, layer, 5);
    layer.gate.open();
    t.equal(await countRight(transfers, layer), 10);
    t.equal(layer.downloads(), 2);

    const second = upstream.putBlob('team/app');
    await get(blobUrl(sidecars[0], second));
    await untilFillsEnd(sidecars[0]);
    assertDelivered(t, await get(blobUrl(sidecars[1], second)), second.body);
    t.equal(downloadsOf(upstream, second.path), 1);
  });
});
