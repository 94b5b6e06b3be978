import { spawnSync } from 'node:child_process';
import t from 'tap';
import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { requires } from '#support/requires.js';
import { until } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { startUpstream, withHeaders } from '#support/scripted-upstream.js';

const SIZE = 100_000;
const files = await startUpstream(t);
const registry = await startRegistry(t);
const larder = await startLarder(t, {
  remotes: {
    files: { base_url: files.url },
    idle: { base_url: files.url },
    hub: { package: 'docker', base_url: registry.url },
  },
});

/** The sum of a metric's samples for one remote, whatever their other labels. */
async function measure(name, remote) {
  const lines = (await larder.metrics()).split('\n');
  return lines
    .filter((line) => line.startsWith(`${name}{`) && line.includes(`remote="${remote}"`))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

t.test('requests, hits, misses and saved bytes are counted by remote', async (t) => {
  files.put('/tool.tar', Buffer.alloc(SIZE));
  for (let round = 0; round < 3; round++) await get(`${larder.url}/api/v1/remote/files/tool.tar`);
  await until(async () => (await measure('artifact_requests_total', 'files')) >= 3);

  for (const [name, expected] of Object.entries({
    artifact_requests_total: 3,
    artifact_cache_hits_total: 2,
    artifact_cache_misses_total: 1,
    artifact_bandwidth_saved_bytes_total: 2 * SIZE,
  })) {
    t.equal(await measure(name, 'files'), expected, name);
    t.equal(await measure(name, 'idle'), 0);
  }
});

t.test('the stored size is reported, after a restart too', async (t) => {
  const storedSize = () => until(() => measure('artifact_storage_size_bytes', 'files'), { timeout: 10_000 });
  const isAboutOneFile = (size) => size >= SIZE && size < SIZE * 1.1;

  t.ok(isAboutOneFile(await storedSize()));
  await larder.restart();
  t.ok(isAboutOneFile(await storedSize()));
});

t.test("the upstream's remaining quota is a gauge", async (t) => {
  for (const remaining of [76, 75]) {
    registry.putImage('team/app', `left-${remaining}`);
    const undo = registry.on(/./, withHeaders({ 'ratelimit-remaining': `${remaining};w=21600` }));
    await get(`${larder.url}/v2/hub/team/app/manifests/left-${remaining}`);
    undo();

    t.equal(await measure('larder_upstream_quota_remaining', 'hub'), remaining);
  }
});

t.test('what a client makes up does not become a label', async (t) => {
  for (const path of [
    '/api/v1/remote/made-up/a',
    '/api/v1/remote/files/made-up',
    '/v2/made-up/a/tags/list',
  ]) {
    t.equal((await get(larder.url + path)).status, 404);
  }

  t.notMatch(await larder.metrics(), 'made-up');
});

t.test('promtool finds nothing to complain about', requires('promtool'), async (t) => {
  const { headers, text } = await get(`${larder.url}/metrics`);
  const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], {
    input: text,
    encoding: 'utf8',
  });

  t.match(headers['content-type'], /^text\/plain;.*version=0\.0\.4/);
  t.match(text, /^artifact_requests_total/m);
  t.same({ status, complaints: stdout + stderr }, { status: 0, complaints: '' });
});
