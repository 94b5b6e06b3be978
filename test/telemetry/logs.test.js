import t from 'tap';
import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { until } from '#support/scratch.js';
import { basicAuthorization, startRegistry } from '#support/scripted-registry.js';
import { redirect, reset, respond, startUpstream } from '#support/scripted-upstream.js';

t.test('a request is logged as JSON, under the id that the client got', async (t) => {
  const upstream = await startUpstream(t);
  upstream.put('/tool.tar', 'a file');
  const larder = await startLarder(t, {
    log: { requests: true },
    remotes: { files: { base_url: upstream.url } },
  });
  const { headers } = await get(`${larder.url}/api/v1/remote/files/tool.tar`);
  const hasId = (line) => Object.values(line).includes(headers['x-request-id']);
  const line = await until(() => larder.logs.find(hasId), { timeout: 10_000 });

  t.match(JSON.stringify(line), 'tool.tar');
  t.ok(Object.values(line).includes(200), 'with its status');
});

t.test('no secret reaches a log, an error or a status page, even at trace level', async (t) => {
  const credentials = { username: 'robot', password: 'upstream-password' };
  const clientLogin = { username: 'developer', password: 'client-password' };
  const registry = await startRegistry(t, { auth: 'bearer', credentials });
  const cdn = await startUpstream(t);
  const remote = { package: 'docker', base_url: registry.url, ...credentials };
  const larder = await startLarder(
    t,
    {
      log: { requests: true },
      remotes: {
        good: { ...remote, password: '${UPSTREAM_PASSWORD}' },
        rejected: { ...remote, password: 'rejected-password' },
        files: { base_url: cdn.url.replace('//', '//user:url-password@') },
      },
    },
    { env: { LOG_LEVEL: 'trace', UPSTREAM_PASSWORD: credentials.password } },
  );
  const shown = [];
  async function visit(path) {
    const response = await get(larder.url + path, { authorization: basicAuthorization(clientLogin) });
    shown.push(response.text, JSON.stringify(response.headers));
    return response.status;
  }

  const image = registry.putImage('team/app', '1');
  t.equal(await visit('/v2/good/team/app/manifests/1'), 200);
  t.equal(await visit('/v2/rejected/team/app/manifests/1'), 502);
  registry.on(/blobs/, redirect(`${cdn.url}/blob?Signature=cdn-signature`));
  for (const fault of [reset(), respond(500)]) {
    const undo = cdn.on(/./, fault);
    t.equal(await visit(`/v2/good${image.layer.path}`), 502);
    t.equal(await visit('/api/v1/remote/files/tool.tar'), 502);
    undo();
  }
  for (const path of ['/', '/config', '/metrics']) await visit(path);
  await larder.stop();

  const encoded = (login) => basicAuthorization(login).split(' ')[1];
  const secrets = [
    ...['upstream-password', 'rejected-password', 'url-password', 'client-password', 'cdn-signature'],
    ...[credentials, clientLogin, { username: 'user', password: 'url-password' }].map(encoded),
    ...registry.tokens.issued.keys(),
  ];
  const lines = [...larder.output().split('\n'), ...shown];
  t.match(larder.output(), 'team/app', 'the requests were logged');
  for (const secret of secrets) {
    t.same(
      lines.filter((line) => line.includes(secret)),
      [],
      secret,
    );
  }
});
