import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { requires } from '#support/requires.js';
import { until } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { beginRequest, KiB, MiB, storedKeys } from '../hosting/support.js';
import { claimsFor, curl, headerArguments, outcomeOf, sha256, startProtocols } from './bucket-support.js';

const LIMIT = 3 * MiB;
const larder = await startProtocols(t, { server: { max_artifact_size: LIMIT } });

await t.test('with curl', requires('curl'), async (t) => {
  const url = `${larder.url}/v1/my-bucket/my-app`;
  const body = randomBytes(2 * MiB);
  const digest = sha256(body);
  writeFileSync(join(larder.dir, 'artifact.tar.gz'), body);
  const put = (more, data = '@artifact.tar.gz') =>
    curl(larder, '-X', 'PUT', ...headerArguments(claimsFor('2.1.0', body, more)), '--data-binary', data, url);
  const statusOf = async (suffix, ...args) => outcomeOf(await curl(larder, ...args, url + suffix));

  const before = Date.now();
  const created = await put();
  t.equal(created.status, 201);
  const { created_at } = created.json;
  const record = {
    bucket_id: 'my-bucket',
    artifact_id: 'my-app',
    version: '2.1.0',
    digest,
    size_bytes: body.length,
    created_at,
    uploaded_by: 'builder',
    provenance_source: 'pipeline',
  };
  t.strictSame(created.json, record);
  t.equal(new Date(created_at).toISOString(), created_at);
  t.ok(before <= Date.parse(created_at) && Date.parse(created_at) <= Date.now(), 'it is dated now');

  const repeat = await put({ 'x-uploaded-by': 'latecomer', 'content-type': 'application/octet-stream' });
  t.hasStrict(repeat, { status: 200, json: record }, 'a repeat keeps the first metadata');
  t.equal(outcomeOf(await put({ 'x-artifact-digest': sha256('other') }, 'other')), '409 CONFLICT');
  const mismatch = await put({ 'x-artifact-version': '2.2.0' }, 'other');
  t.equal(outcomeOf(mismatch), '400 DIGEST_MISMATCH');
  t.strictSame(Object.keys(mismatch.json.error), ['code', 'message', 'details']);
  t.strictSame(mismatch.json.error.details, { expected: digest, actual: sha256('other') });
  for (const name of ['X-Artifact-Version', 'X-Artifact-Digest', 'X-Uploaded-By', 'X-Provenance-Source']) {
    const refusal = await put({ [name.toLowerCase()]: undefined });
    t.hasStrict(refusal, { status: 400, sent: 0, json: { error: { details: { missing_headers: [name] } } } });
  }
  for (const method of ['DELETE', 'POST', 'PATCH'])
    t.equal(await statusOf('?version=2.1.0', '-X', method), '405 METHOD_NOT_ALLOWED');

  for (const query of ['version=2.1.0', `version=2.1.0&digest=${digest}`, `digest=${digest}`]) {
    const download = await curl(larder, '-o', 'download', `${url}?${query}&metadata_only=false`);
    t.hasStrict(download, { code: 0, status: 200, type: 'application/octet-stream' });
    t.equal(sha256(readFileSync(join(larder.dir, 'download'))), digest);
    t.strictSame((await curl(larder, `${url}?${query}&metadata_only=true`)).json, record);
  }
  t.strictSame((await curl(larder, `${url}/versions`)).json, {
    versions: [{ version: '2.1.0', digest, size_bytes: body.length, created_at }],
  });
  t.equal(await statusOf('?version=2.2.0'), '404 RESOURCE_NOT_FOUND', 'the refused upload left nothing');
  t.equal(await statusOf(`?digest=${sha256('other')}`), '404 RESOURCE_NOT_FOUND');
  t.equal(await statusOf('-unknown/versions'), '404 RESOURCE_NOT_FOUND');
  t.equal(await statusOf(''), '400 INVALID_REQUEST');
  t.equal(await statusOf('?digest=sha256:abc'), '400 INVALID_REQUEST');
  for (const wrong of [sha256('other'), 'sha256:abc123', ''])
    t.equal(await statusOf(`?version=2.1.0&digest=${wrong}`), '412 PRECONDITION_FAILED', `digest=${wrong}`);
  t.equal(await statusOf('?version=2.1.0&metadata_only=true&digest=x'), '412 PRECONDITION_FAILED');

  const huge = Buffer.alloc(LIMIT + 1);
  writeFileSync(join(larder.dir, 'huge'), huge);
  const hugeHeaders = headerArguments(claimsFor('huge', huge));
  const refusal = await curl(larder, ...hugeHeaders, '--expect100-timeout', '60', '-T', 'huge', url);
  t.hasStrict(refusal, { status: 413, sent: 0 }, 'a declared excess is refused before it is sent');
});

await t.test('a body of undeclared length is refused as it passes the limit', async (t) => {
  const full = Buffer.alloc(LIMIT);
  const { outgoing, answer } = beginRequest('PUT', `${larder.url}/v1/limit/app`, claimsFor('1', full));
  outgoing.write(full);
  outgoing.write('!');
  const [response] = await once(outgoing, 'response');
  t.equal(response.statusCode, 413, 'though the body has not ended');
  outgoing.end();
  await answer;
  t.equal(outcomeOf(await larder.publish('limit/app', '1', full)), '201', 'the limit itself is allowed');
});

await t.test('versions and identities are free text', async (t) => {
  const id = `${encodeURIComponent('équipe 1')}/${encodeURIComponent('应用')}`;
  const long = 'é'.repeat(1023);
  const versions = [
    '1.0+build/7',
    '1.0+build',
    '..',
    'A',
    'a',
    '%41',
    'a b',
    '版\ufffd',
    `${long}1`,
    `${long}2`,
  ];
  const claims = { 'x-uploaded-by': 'Zoë 山田', 'x-provenance-source': 'https://ci.test/?a=1&b="2"' };
  for (const [n, version] of versions.entries())
    t.equal(outcomeOf(await larder.publish(id, version, `body ${n}`, claims)), '201');
  for (const [n, version] of versions.entries()) {
    const download = await larder.retrieve(id, { version });
    assertDelivered(t, download, `body ${n}`);
    t.equal(decodeURIComponent(download.headers['x-artifact-version']), version);
  }
  t.hasStrict((await larder.retrieve(id, { version: 'A', metadata_only: true })).json, {
    bucket_id: 'équipe 1',
    artifact_id: '应用',
    uploaded_by: 'Zoë 山田',
    provenance_source: claims['x-provenance-source'],
  });
  const listed = (await larder.send('GET', `/v1/${id}/versions`)).json.versions;
  t.strictSame(listed.map(({ version }) => version).sort(), versions.toSorted());
  assertDelivered(
    t,
    await larder.send('GET', `/v1/${id}?version=1.0+build/7`),
    'body 0',
    'an unescaped plus',
  );

  const latin1 = { ...claimsFor('latin', ''), 'x-uploaded-by': 'Zoë' };
  t.equal((await larder.send('PUT', `/v1/${id}`, { headers: latin1 })).json.uploaded_by, 'Zoë');
});

await t.test("the client's time is stored as it came", async (t) => {
  for (const time of ['2020-02-03T04:05:06+01:00', '20200203T040506Z', 'Mon, 03 Feb 2020 04:05:06 GMT']) {
    const response = await larder.publish('dated/app', time, 'x', { 'x-created-at': time });
    t.equal(response.json.created_at, time);
  }
});

await t.test('malformed uploads are refused', async (t) => {
  const hex = sha256('x').slice('sha256:'.length);
  const outcome = async (id, more) => outcomeOf(await larder.publish(id, '1', 'x', more));
  for (const digest of [hex, 'sha256:abc', `sha512:${hex}${hex}`])
    t.equal(await outcome('bad/app', { 'x-artifact-digest': digest }), '400 INVALID_REQUEST');
  for (const name of ['x-artifact-version', 'x-uploaded-by', 'x-provenance-source', 'x-created-at'])
    t.equal(await outcome('bad/app', { [name]: 'x'.repeat(2049) }), '400 INVALID_REQUEST', name);
  t.equal(await outcome('bad/a%2Fb'), '400 INVALID_REQUEST');
  t.equal(await outcome(`bad/${'x'.repeat(201)}`), '400 INVALID_REQUEST');
  t.equal(await outcome('bad'), '404 RESOURCE_NOT_FOUND');
  t.equal(await outcome('bad/app/versions'), '405 METHOD_NOT_ALLOWED');
  t.strictSame(await storedKeys(larder, {}, 'builds/content/bad'), []);
  t.equal(await outcome('bad/app', { 'x-artifact-digest': `sha256:${hex.toUpperCase()}` }), '201');
});

await t.test('a digest that two versions share finds the first', async (t) => {
  for (const version of ['rc', 'final']) await larder.publish('shared/app', version, '');
  t.equal(
    (await larder.retrieve('shared/app', { digest: sha256(''), metadata_only: true })).json.version,
    'rc',
  );
  assertDelivered(t, await larder.retrieve('shared/app', { version: 'final' }), '');
});

await t.test('ranges and conditions', async (t) => {
  const body = randomBytes(2 * MiB + 5);
  await larder.publish('ranges/app', '1', body);
  const get = (headers) => larder.retrieve('ranges/app', { version: 1 }, headers);
  for (const [start, end] of [
    [0, 1],
    [0, 64 * KiB],
    [70_000, MiB + 3],
    [MiB, body.length],
  ]) {
    const range = `bytes=${start}-${end - 1}`;
    assertDelivered(t, await get({ range }), body.subarray(start, end), range, 206);
  }
  t.equal((await get({ 'if-none-match': `"${sha256(body)}"` })).status, 304);
  t.hasStrict((await larder.send('HEAD', '/api/v1/local/builds/ranges/app?version=1')).headers, {
    'content-length': String(body.length),
    'x-artifact-digest': sha256(body),
    'cache-control': 'max-age=31536000, immutable',
  });
});

await t.test('the metrics count new versions and refused digests', async (t) => {
  const names = ['larder_uploads_total', 'larder_uploaded_bytes_total', 'larder_digest_mismatches_total'];
  const read = () => Promise.all(names.map((name) => larder.metric(name)));
  const before = await read();
  await larder.publish('counted/app', '1', 'seven b');
  await larder.publish('counted/app', '1', 'seven b');
  await larder.publish('counted/app', '1', 'a rival');
  await larder.publish('counted/app', '2', 'garbled', { 'x-artifact-digest': sha256('') });
  t.strictSame(
    (await read()).map((value, n) => value - before[n]),
    [1, 7, 1],
  );
});

await t.test('the log names the artifact and the actor, also of a request that fails', async (t) => {
  const users = { ci: { tokens: ['a-long-enough-token-for-ci'] } };
  const guarded = await startProtocols(t, { auth: { users } });
  const signedIn = { authorization: `Bearer ${users.ci.tokens[0]}` };
  async function fieldsOf(sending) {
    const requestId = (await sending).headers['x-request-id'];
    const line = await until(() => guarded.logs.find(({ id, msg }) => id === requestId && msg === 'request'));
    return ['status', 'bucket_id', 'artifact_id', 'version', 'digest', 'actor'].map((name) => line[name]);
  }
  const digest = sha256('x');
  const incomplete = { ...signedIn, 'x-provenance-source': undefined };
  for (const [send, status, ...fields] of [
    [() => guarded.publish('b/a', '1', 'x'), 401, '1', digest, 'builder'],
    [() => guarded.publish('b/a', '1', 'x', incomplete), 400, '1', digest, 'builder'],
    [() => guarded.publish('b/a', '1', 'x', signedIn), 201, '1', digest, 'builder'],
    [() => guarded.retrieve('b/a', { digest }, signedIn), 200, '1', digest, 'ci'],
    [() => guarded.retrieve('b/a', { version: 1 }), 200, '1', digest, null],
    [() => guarded.retrieve('b/a', { version: 2 }), 404, '2', null, null],
    [() => guarded.send('GET', '/v1/b/a/versions'), 200, null, null, null],
  ])
    t.strictSame(await fieldsOf(send()), [status, 'b', 'a', ...fields]);
});

await t.test('artifacts outlast eviction, a flush, garbage collection and a restart', async (t) => {
  const upstream = await startUpstream(t);
  const cramped = await startProtocols(t, {
    storage: { max_cache_size: 100 * KiB },
    remotes: { mirror: { base_url: upstream.url } },
  });
  const body = randomBytes(200 * KiB);
  await cramped.publish('kept/app', '1', body);
  for (const name of ['a', 'b', 'c']) {
    upstream.put(`/${name}`, randomBytes(60 * KiB));
    await cramped.send('GET', `/api/v1/remote/mirror/${name}`);
  }
  await until(async () => (await cramped.metric('larder_evicted_bytes_total', 'mirror')) > 0);
  t.equal((await cramped.send('PUT', '/cache/flush')).status, 200);
  t.equal((await cramped.send('PUT', '/cache/flush?remote=builds')).json.flushed.objects, 0);
  t.equal((await cramped.send('POST', '/api/v1/admin/gc?grace=0&untagged=true')).status, 200);
  await cramped.restart();
  for (const query of [{ version: 1 }, { digest: sha256(body) }])
    assertDelivered(t, await cramped.retrieve('kept/app', query), body);
});
