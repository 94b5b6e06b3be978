import { readFileSync } from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { assertDelivered, get, head, request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startUpstream } from '#support/scripted-upstream.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const upstream = await startUpstream(t);
const larder = await startLarder(t, {
  remotes: { files: { base_url: upstream.url }, images: { package: 'docker', base_url: upstream.url } },
});

t.test('the root names the version and the remotes', async (t) => {
  const { status, json } = await get(`${larder.url}/`);

  t.equal(status, 200);
  t.match(json.message, /larder/i);
  t.equal(json.version, version);
  t.same(json.remotes, ['files', 'images']);
});

t.test('probes answer GET and HEAD, with or without a query', async (t) => {
  t.same((await get(`${larder.url}/health`)).json, { status: 'healthy' });
  for (const path of ['/health', '/ready', '/health?probe=1']) {
    t.equal((await get(larder.url + path)).status, 200, path);
    t.equal((await head(larder.url + path)).status, 200, path);
  }
});

t.test('neither starting nor probing contacts an upstream', async (t) => {
  await larder.metrics();

  t.same(upstream.takeLog(), []);
});

t.test("an idle connection outlasts a load balancer's minute", async (t) => {
  const agent = new http.Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  upstream.put('/tool.tar', 'a file');
  const response = await request(`${larder.url}/api/v1/remote/files/tool.tar`, { agent });

  assertDelivered(t, response, 'a file');
  t.ok(
    Number(/timeout=(\d+)/.exec(response.headers['keep-alive'])?.[1]) > 60,
    response.headers['keep-alive'],
  );
});

t.test("an upstream's outage fails neither probe", async (t) => {
  await upstream.stop();
  t.equal((await get(`${larder.url}/api/v1/remote/files/other.tar`)).status, 502);

  for (const path of ['/health', '/ready']) t.equal((await get(larder.url + path)).status, 200, path);
});
