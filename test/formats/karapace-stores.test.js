import { randomBytes } from 'node:crypto';
import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { assertDelivered } from '#support/client.js';
import { MiB } from '../hosting/support.js';
import { damage } from './bucket-damage.js';
import { inLanes, outcomeOf, startProtocols } from './bucket-support.js';

await onEachBackend(t, 'Karapace', async (t, backend, { s3 }) => {
  const replicas = await Promise.all((s3 ? [1, 2] : [1]).map(() => startProtocols(t, backend)));
  const replica = (n) => replicas[n % replicas.length];
  const put = (n, path, body, headers) => replica(n).send('PUT', `/karapace/${path}`, { body, headers });
  const get = (n, path) => replica(n).send('GET', `/karapace/${path}`);
  const EMPTY = '{"entries":{}}';

  await t.test('conditions keep rival pushes from losing names', async (t) => {
    t.equal(outcomeOf(await put(0, 'registry', EMPTY, { 'if-match': '*' })), '412 PRECONDITION_FAILED');
    const firsts = await Promise.all([0, 1].map((n) => put(n, 'registry', EMPTY, { 'if-none-match': '*' })));
    t.strictSame(firsts.map(({ status }) => status).sort(), [200, 412]);

    const names = Array.from({ length: 6 }, (_, n) => `env${n}@latest`);
    async function addName(name, n) {
      for (;;) {
        const { json, headers } = await get(n, 'registry');
        const merged = JSON.stringify({ entries: { ...json.entries, [name]: {} } });
        const { status } = await put(n, 'registry', merged, { 'if-match': headers.etag });
        if (status !== 412) return status;
      }
    }
    t.strictSame(await Promise.all(names.map(addName)), Array(6).fill(200));
    t.strictSame(Object.keys((await get(0, 'registry')).json.entries).sort(), names);
  });

  await t.test('an overwrite shows at once on every replica', async (t) => {
    for (const path of ['metadata/env', 'registry']) {
      for (const body of ['{"n":1}', '{"n":2}']) {
        t.equal(outcomeOf(await put(0, path, body)), '200');
        assertDelivered(t, await get(1, path), body);
      }
    }
  });

  for (const [path, key, body] of [
    ['objects/large', 'envs/objects/large', randomBytes(2 * MiB)],
    ['registry', 'envs/registry.json', EMPTY],
  ]) {
    await t.test(`damage to ${path} is caught and counted, and an upload mends it`, async (t) => {
      const damaged = () => replica(1).metric('larder_damaged_objects_total', 'envs');
      const before = await damaged();
      await put(0, path, body);
      await damage({ larder: replica(0), s3 }, key);
      const response = await get(1, path);
      t.ok(!response.complete || outcomeOf(response) === '500 CONTENT_DAMAGED');
      t.equal(await damaged(), before + 1);
      t.equal(outcomeOf(await put(1, path, body)), '200');
      assertDelivered(t, await get(1, path), body);
    });
  }

  if (!s3) return;

  await t.test('a list goes past one page of S3', async (t) => {
    const keys = Array.from({ length: 1005 }, (_, n) => `layer-${n}`);
    await inLanes(keys, (key) => put(0, `layers/${key}`, '{}'));
    t.equal((await get(1, 'layers/')).json.join(), keys.sort().join());
  });
});
