import t from 'tap';

import { createTracer } from '#dist/telemetry/tracing.js';
import { get, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startOtlpReceiver } from '#support/otlp-receiver.js';
import { attempt } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { until } from '#support/scratch.js';
import { respond, startUpstream } from '#support/scripted-upstream.js';
import { basic, usersOf } from '#support/users.js';

const [SERVER, CLIENT, FAILED] = [2, 3, 2];
const PARENT = 'b7ad6b7169203331';
const traceId = (digit) => digit.repeat(32);
const within = (digit, flags = '01') => ({ traceparent: `00-${traceId(digit)}-${PARENT}-${flags}` });

await t.test('over OTLP in JSON', async (t) => {
  const [receiver, upstream] = await Promise.all([startOtlpReceiver(t), startUpstream(t)]);
  upstream.put('/a', 'a');
  upstream.on('/broken', respond(500));
  const larder = await startLarder(
    t,
    { auth: { users: usersOf({ ci: [] }) }, remotes: { files: { base_url: upstream.url } } },
    {
      env: {
        ...receiver.env,
        OTEL_EXPORTER_OTLP_TIMEOUT: '1000',
        OTEL_SERVICE_NAME: 'cache',
        OTEL_EXPORTER_OTLP_HEADERS: 'x-tenant=builds',
      },
    },
  );
  const files = `${larder.url}/api/v1/remote/files`;
  const spanOf = (digit, name) =>
    until(() => receiver.spans().find((span) => span.traceId === traceId(digit) && span.name === name));

  await t.test("a miss continues the client's trace, through the upstream and the store", async (t) => {
    const { headers } = await get(`${files}/a`, within('1'));
    const root = await spanOf('1', 'GET files');
    t.has(root, {
      kind: SERVER,
      parentSpanId: PARENT,
      resource: { 'service.name': 'cache' },
      attributes: {
        'http.response.status_code': 200,
        'larder.request_id': headers['x-request-id'],
        'larder.source': 'remote',
      },
    });
    t.has(await spanOf('1', 'upstream GET'), { kind: CLIENT, parentSpanId: root.spanId });
    t.has(await spanOf('1', 'store put'), { parentSpanId: root.spanId });
    t.equal(receiver.batches[0].headers['x-tenant'], 'builds');
    t.equal(
      (await until(() => larder.logs.find(({ id }) => id === headers['x-request-id']))).trace_id,
      traceId('1'),
    );
    t.notOk(upstream.requests[0].headers.traceparent, 'the upstream learns nothing of it');
  });

  await t.test('a failure marks its spans', async (t) => {
    await get(`${files}/broken`, within('2'));
    for (const name of ['GET files', 'upstream GET'])
      t.equal((await spanOf('2', name)).status.code, FAILED, name);
  });

  await t.test('an unsampled trace is left out, and a malformed one starts anew', async (t) => {
    await get(`${files}/a`, within('3', '00'));
    await get(`${files}/a`, { traceparent: 'nonsense', 'x-request-id': 'anew' });
    const span = await until(() =>
      receiver.spans().find(({ attributes }) => attributes['larder.request_id'] === 'anew'),
    );
    t.notOk(span.parentSpanId);
    t.strictSame(
      receiver.spans().filter((each) => each.traceId === traceId('3')),
      [],
    );
  });

  await t.test('what clients send makes no new series', async (t) => {
    const series = async () => (await larder.metrics()).match(/^(?:larder|artifact)\S+/gm);
    const ask = async (word) => {
      for (const path of [`/${word}`, `/api/v1/remote/${word}/a`, `/api/v1/remote/files/${word}`])
        await get(larder.url + path);
      await request(`${files}/${word}`, { headers: basic(word) });
    };
    await ask('first');
    const before = await series();
    await ask('second');
    t.strictSame(await series(), before);
    t.ok(before.includes('larder_errors_total{code="AUTHENTICATION_FAILED"}'));
  });

  await t.test('promtool accepts the metrics', requires('promtool'), async (t) => {
    const metrics = await larder.metrics();
    t.match(metrics, 'larder_errors_total{');
    t.match(await attempt(['sh', '-c', 'printf %s "$1" | promtool check metrics', 'sh', metrics]), {
      code: 0,
      stderr: /^$/,
    });
  });

  await t.test('a collector that is down costs a warning, and no request', async (t) => {
    await receiver.stop();
    t.equal((await get(`${files}/a`)).status, 200);
    t.match(await until(() => larder.logs.find(({ msg }) => msg.includes('traces'))), {
      msg: /ECONNRE(FUSED|SET)/,
    });
  });
});

await t.test('protobuf is the default, and stopping sends what is left', async (t) => {
  const receiver = await startOtlpReceiver(t);
  const env = { ...receiver.env, OTEL_EXPORTER_OTLP_PROTOCOL: undefined, OTEL_BSP_SCHEDULE_DELAY: '600000' };
  const larder = await startLarder(t, {}, { env });
  await get(`${larder.url}/`, within('4'));
  t.equal(await larder.stop(), 0);
  t.strictSame(
    receiver.batches.map(({ headers, body }) => [
      headers['content-type'],
      body.includes(Buffer.from(traceId('4'), 'hex')),
    ]),
    [['application/x-protobuf', true]],
  );
});

await t.test('it is off without an endpoint, and refuses what it cannot speak', async (t) => {
  const on = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:1' };
  for (const env of [{}, { ...on, OTEL_SDK_DISABLED: 'true' }, { ...on, OTEL_TRACES_EXPORTER: 'none' }])
    t.equal(await createTracer(env), undefined);
  await t.rejects(
    createTracer({ ...on, OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }),
    /must be http\/protobuf or http\/json/,
  );
  for (const endpoint of ['collector.test:4318', 'collector.test'])
    await t.rejects(
      createTracer({ OTEL_EXPORTER_OTLP_ENDPOINT: endpoint }),
      /must start with http:\/\/ or https:\/\//,
    );
});
