import { randomBytes } from 'node:crypto';

import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { open } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startRegistry } from '#support/scripted-registry.js';
import { Gate, stallAfter } from '#support/scripted-upstream.js';

const CLIENTS = 50;
const LAYER_BYTES = 4 * 2 ** 20;

await onEachBackend(t, `${CLIENTS} clients share one slow, cold layer`, async (t, backend) => {
  const upstream = await startRegistry(t, { auth: 'bearer' });
  const layer = upstream.putBlob('team/app', randomBytes(LAYER_BYTES));
  // The upstream holds back the second half until the gate opens, so "before the download ends" needs no clock.
  const secondHalf = new Gate();
  const stall = stallAfter(LAYER_BYTES / 2, secondHalf);
  upstream.on(/^GET .*\/blobs\//, (reply, response) =>
    reply.status === 200
      ? stall(reply, response)
      : response.writeHead(reply.status, reply.headers).end(reply.body),
  );
  const larder = await startLarder(t, {
    ...backend,
    remotes: { hub: { package: 'docker', base_url: upstream.url } },
  });

  async function join() {
    const client = await open(`${larder.url}/v2/hub${layer.path}`);
    await client.waitForBytes(1);
    return client;
  }
  const halfTheCrowd = () => Promise.all(Array.from({ length: CLIENTS / 2 }, join));
  // The first half race to start the download; the second half find it under way.
  const clients = [...(await halfTheCrowd()), ...(await halfTheCrowd())];
  const midway = clients.filter(({ status, received, ended }) => status === 200 && received > 0 && !ended);
  t.equal(midway.length, CLIENTS, 'each has bytes while the download is unfinished');

  secondHalf.open();
  await Promise.all(clients.map((client) => client.finish()));
  const satisfied = clients.filter(({ complete, body }) => complete && body.equals(layer.body));
  t.equal(satisfied.length, CLIENTS, 'each gets the whole layer');
  const authorised = upstream.takeLog().filter((line) => !line.endsWith(' 401'));
  t.strictSame(authorised, [`GET /v2${layer.path} 200`], 'the upstream sent it once');
  t.equal(upstream.tokens.requests.length, 1, 'with one token');
});
