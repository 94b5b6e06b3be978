import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { assertDelivered, get } from '#support/client.js';
import { runLarder, startLarder } from '#support/larder.js';
import { freePort, scratchDir } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';

const upstream = await startUpstream(t);
const remotes = { hub: { package: 'docker', base_url: upstream.url, registries: ['docker.io'] } };

/** Runs `serve` where it is expected to give up. */
function serve(t, prepare, listen = '127.0.0.1:0') {
  const dir = scratchDir(t);
  const configPath = join(dir, 'remotes.yaml');
  writeFileSync(
    configPath,
    JSON.stringify({ storage: { path: join(dir, 'data') }, remotes, ...prepare(dir) }),
  );
  return runLarder(['serve', '--config', configPath, '--listen', listen], { cwd: dir });
}

function assertOneSentence(t, { code, stdout, stderr }, subject) {
  t.equal(code, 1);
  t.equal(stdout, '');
  t.match(stderr, /^[^\n{]+\n$/, 'one line of prose');
  t.match(stderr, subject);
  t.notMatch(stderr, /\bError:|\.js:\d/);
}

t.test('a taken port gets one sentence', async (t) => {
  const { host, port } = new URL(upstream.url);
  const result = await serve(t, () => ({}), host);

  assertOneSentence(t, result, port);
  t.match(result.stderr, /in use|taken/);
});

t.test('a data folder that cannot be made gets one sentence', async (t) => {
  // Permissions would not stop root; a file in the way stops everyone.
  const result = await serve(t, (dir) => {
    writeFileSync(join(dir, 'in-the-way'), '');
    return { storage: { path: join(dir, 'in-the-way', 'data') } };
  });

  assertOneSentence(t, result, 'in-the-way');
});

t.test('a misspelt key stops the start', async (t) => {
  const { code, stderr } = await serve(t, () => ({
    remotes: { hub: { ...remotes.hub, include_pattern: ['a'] } },
  }));

  t.equal(code, 1);
  t.match(stderr, /remotes\.yaml.*include_patterns/s);
  t.notMatch(stderr, /\.js:\d/);
});

t.test('the start tells the real port and the line for daemon.json', async (t) => {
  const larder = await startLarder(t, { remotes }, { listen: '127.0.0.1:0' });
  t.equal((await get(`${larder.url}/health`)).status, 200);
  await larder.stop();

  t.match(larder.output(), new RegExp(`registry-mirrors.*${larder.url}`));
});

t.test('--listen beats LISTEN_ADDR', async (t) => {
  const [flag, variable] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const larder = await startLarder(t, { remotes }, { listen: flag, env: { LISTEN_ADDR: variable } });

  t.equal(larder.url, `http://${flag}`);
  await t.rejects(get(`http://${variable}/health`), { code: 'ECONNREFUSED' });
});

t.test('what was served before a crash is served after it, without the upstream', async (t) => {
  const upstream = await startUpstream(t);
  const larder = await startLarder(t, { remotes: { files: { base_url: upstream.url } } });
  const paths = ['/tool.tar', '/listing/'];
  for (const path of paths) {
    upstream.put(path, path);
    await get(`${larder.url}/api/v1/remote/files${path}`);
  }
  await larder.kill();
  await upstream.stop();
  await larder.restart();

  for (const path of paths) assertDelivered(t, await get(`${larder.url}/api/v1/remote/files${path}`), path);
});
