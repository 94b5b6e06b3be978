import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { run } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir } from '#support/scratch.js';
import { beginRequest, MiB } from '../hosting/support.js';
import { damage } from './bucket-damage.js';
import { curl, outcomeOf, startProtocols } from './bucket-support.js';

const LIMIT = 3 * MiB;
const SPELLINGS = {
  document: { object: 'blobs/Object', layer: 'blobs/Layer', metadata: 'blobs/Metadata' },
  client: { object: 'objects', layer: 'layers', metadata: 'metadata' },
};

const larder = await startProtocols(t, { server: { max_artifact_size: LIMIT } });
const send = (method, path, body, headers) => larder.send(method, `/karapace/${path}`, { body, headers });

await t.test('with curl and b3sum', requires('curl', 'b3sum'), async (t) => {
  // A server with no users has no use for the token, and must not mind it.
  const headers = ['-H', 'X-Karapace-Protocol: 1', '-H', 'Authorization: Bearer anything'];
  const call = (path, ...args) => curl(larder, ...headers, ...args, `${larder.url}/karapace/${path}`);
  const upload = (path, file, type = 'application/octet-stream') =>
    call(path, '-H', `Content-Type: ${type}`, '-T', file);
  const b3sum = async (file) => (await run(['b3sum', '--no-names', file], { cwd: larder.dir })).trim();
  async function save(content) {
    const file = randomBytes(8).toString('hex');
    writeFileSync(join(larder.dir, file), content);
    return { file, key: await b3sum(file) };
  }

  t.equal(outcomeOf(await call('registry')), '404 RESOURCE_NOT_FOUND');
  t.strictSame((await call('blobs/Object')).json, []);

  const objects = await Promise.all([randomBytes(2 * MiB + 1), 'manifest', ''].map(save));
  const layerOf = (members) => save(JSON.stringify({ object_refs: members.map(({ key }) => key) }));
  const layers = [await layerOf(objects.slice(0, 2)), await layerOf(objects.slice(1))];
  const env = await save(JSON.stringify({ base_layer: layers[0].key, dependency_layers: [layers[1].key] }));

  /** Returns how many blobs were missing. */
  async function push(routes, reference) {
    let missing = 0;
    for (const [route, blobs] of [
      [routes.object, objects],
      [routes.layer, layers],
    ]) {
      for (const { key, file } of blobs) {
        const { status } = await call(`${route}/${key}`, '--head');
        if (status === 200) continue;
        missing++;
        t.strictSame([status, (await upload(`${route}/${key}`, file)).status], [404, 200]);
      }
    }
    t.equal((await upload(`${routes.metadata}/${env.key}`, env.file)).status, 200);
    const entries = { ...(await call('registry')).json.entries, [reference]: { env_id: env.key } };
    const registry = await save(JSON.stringify({ entries }));
    t.equal((await upload('registry', registry.file, 'application/json')).status, 200);
    return missing;
  }

  /** Returns the hashes of the objects that arrived. */
  async function pull(routes, reference) {
    const document = async (path) => JSON.parse((await call(path)).text);
    const registry = await call('registry');
    t.equal(registry.type, 'application/json');
    const metadata = await document(`${routes.metadata}/${registry.json.entries[reference].env_id}`);
    const keys = new Set();
    for (const layer of [metadata.base_layer, ...metadata.dependency_layers])
      for (const key of (await document(`${routes.layer}/${layer}`)).object_refs) keys.add(key);
    const hashes = [];
    for (const key of keys) {
      const download = await call(`${routes.object}/${key}`, '-o', key);
      t.hasStrict(download, { code: 0, status: 200, type: 'application/octet-stream' });
      hashes.push(await b3sum(key));
    }
    return hashes;
  }

  const keysOf = (blobs) => blobs.map(({ key }) => key);
  t.equal(await push(SPELLINGS.document, 'dev@latest'), 5);
  t.equal(await push(SPELLINGS.client, 'dev@v2'), 0, 'a second push finds every blob');
  t.strictSame(await pull(SPELLINGS.client, 'dev@latest'), keysOf(objects));
  t.strictSame(await pull(SPELLINGS.document, 'dev@v2'), keysOf(objects));

  for (const [kind, blobs] of Object.entries({ object: objects, layer: layers, metadata: [env] })) {
    const { document, client } = SPELLINGS;
    for (const path of [document[kind], document[kind].toUpperCase(), client[kind], `${client[kind]}/`])
      t.strictSame((await call(path)).json, keysOf(blobs).sort(), path);
    t.equal(outcomeOf(await call(`${document[kind]}/absent`)), '404 RESOURCE_NOT_FOUND');
  }

  const [large, small] = objects;
  for (const key of [large.key, large.key.toUpperCase(), '0'.repeat(64)]) {
    const refusal = await upload(`objects/${key}`, small.file);
    t.hasStrict(refusal, { status: 400, json: { error: { details: { expected: key, actual: small.key } } } });
  }
  t.equal(await larder.metric('larder_digest_mismatches_total', 'envs'), 3);
  t.strictSame((await call('objects')).json, keysOf(objects).sort(), 'refused objects are not stored');
  assertDelivered(t, await send('GET', `objects/${large.key}`), readFileSync(join(larder.dir, large.file)));

  await upload('layers/rotten', small.file);
  await damage({ larder }, 'envs/layers/rotten');
  t.equal(outcomeOf(await call('layers/rotten')), '500 CONTENT_DAMAGED');

  const huge = await save(Buffer.alloc(LIMIT + 1));
  for (const path of [`objects/${huge.key}`, 'registry']) {
    const refusal = await call(path, '--expect100-timeout', '60', '-T', huge.file);
    t.hasStrict(refusal, { status: 413, sent: 0 }, 'a declared excess is refused before it is sent');
  }
});

await t.test('a body of undeclared length is refused as it passes the limit', async (t) => {
  const { outgoing, answer } = beginRequest('PUT', `${larder.url}/karapace/objects/endless`);
  outgoing.write(Buffer.alloc(LIMIT + 1));
  const [response] = await once(outgoing, 'response');
  t.equal(response.statusCode, 413, 'though the body has not ended');
  outgoing.end();
  await answer;
  t.equal((await send('HEAD', 'objects/endless')).status, 404);
});

await t.test('keys', async (t) => {
  const keys = ['Key', 'key', '.hidden', 'a_b-c.d', 'K'.repeat(200)];
  for (const key of keys) t.equal(outcomeOf(await send('PUT', `objects/${key}`, key)), '200');
  for (const key of keys) assertDelivered(t, await send('GET', `objects/${key}`), key);
  const listed = (await send('GET', 'objects')).json;
  t.strictSame(
    listed.filter((key) => keys.includes(key)),
    keys.toSorted(),
  );
  t.equal((await send('GET', 'layers/key')).status, 404, 'each kind has its own');
  for (const path of [
    'objects/a%20b',
    'objects/a/b',
    'objects/..',
    `objects/${'k'.repeat(201)}`,
    'blobs/Tree/a',
  ])
    t.equal(outcomeOf(await send('PUT', path, 'x')), '400 INVALID_REQUEST', path);
  t.equal(outcomeOf(await send('GET', 'trees/a')), '404 RESOURCE_NOT_FOUND');
  t.equal(outcomeOf(await send('PUT', 'objects', 'x')), '405 METHOD_NOT_ALLOWED');
  t.equal(outcomeOf(await send('DELETE', 'objects/key')), '405 METHOD_NOT_ALLOWED');
});

await t.test('the registry takes only a JSON object', async (t) => {
  for (const body of ['', '{"entries":', '[]'])
    t.equal(outcomeOf(await send('PUT', 'registry', body)), '400 INVALID_REQUEST');
});

await t.test('a token decides who pushes, and a policy which keys are listed', async (t) => {
  const policyFile = join(scratchDir(t), 'policies.cedar');
  writeFileSync(
    policyFile,
    `permit (principal == User::"ci", action, resource);
     permit (principal, action == Action::"read", resource) unless { resource.name like "*secret" };`,
  );
  const token = 'a-long-enough-token-for-ci';
  const guarded = await startProtocols(t, {
    auth: { users: { ci: { tokens: [token] } }, policy_file: policyFile },
  });
  const headers = { authorization: `Bearer ${token}` };
  t.equal((await guarded.send('PUT', '/karapace/layers/open')).status, 401);
  for (const key of ['open', 'secret'])
    t.equal((await guarded.send('PUT', `/karapace/layers/${key}`, { headers })).status, 200);
  t.strictSame((await guarded.send('GET', '/karapace/layers', { headers })).json, ['open', 'secret']);
  t.strictSame((await guarded.send('GET', '/karapace/layers')).json, ['open']);
  t.equal((await guarded.send('GET', '/karapace/blobs/LAYER/secret')).status, 401);
});
