import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { runLarder, startLarder } from '#support/larder.js';
import { makePackage, offer } from '#support/npm/packages.js';
import { attempt } from '#support/processes.js';
import { requires } from '#support/requires.js';
import { scratchDir, until } from '#support/scratch.js';
import { descriptor, OCI_INDEX, startRegistry } from '#support/scripted-registry.js';
import { cutAfter, Gate, holdHeaders, startUpstream } from '#support/scripted-upstream.js';

const CLI = join(import.meta.dirname, '../../dist/cli/main.js');
const [hub, site, registry] = await Promise.all([startRegistry(t), startUpstream(t), startUpstream(t)]);
const larder = await startLarder(t, {
  remotes: {
    hub: { package: 'docker', base_url: hub.url, registries: ['docker.io'] },
    site: { base_url: site.url },
    public: { package: 'npm', base_url: registry.url },
  },
});
const cwd = scratchDir(t);
const env = { LARDER_SERVER: larder.url };
const warm = (...args) => runLarder(['warm', ...args], { cwd, env });
const fetched = (upstream) =>
  upstream
    .take()
    .filter(({ method }) => method === 'GET')
    .map(({ url }) => url)
    .sort();

await t.test('images, by platform', async (t) => {
  const [amd64, arm64, s390x] = ['amd64', 'arm64', 's390x'].map((architecture) => ({
    ...hub.putImage('library/app'),
    platform: { os: 'linux', architecture },
  }));
  const manifests = [amd64, arm64, s390x].map((image) => ({
    ...descriptor(image),
    platform: image.platform,
  }));
  hub.putManifest('library/app', { schemaVersion: 2, mediaType: OCI_INDEX, manifests }, { tag: '1' });
  const layersFetched = () => {
    const urls = fetched(hub);
    return [amd64, arm64, s390x].map(({ layer }) => urls.includes(`/v2${layer.path}`));
  };

  t.match(await warm('docker.io/library/app:1', '--platform', 'linux/arm64/v8'), {
    code: 0,
    stdout: /^Warmed 1 of 1 item, /,
  });
  t.strictSame(layersFetched(), [false, true, false], 'only that platform');
  t.match(await warm('app:1', '-p', 'all'), { code: 0 });
  t.strictSame(layersFetched(), [true, false, true], 'then the rest');
  t.match(await warm('app:1', '-p', 'linux/riscv64'), {
    code: 1,
    stdout: /no linux\/riscv64, only linux\/amd64, /,
  });
});

await t.test('the server may be named as localhost, as the docs do', async (t) => {
  hub.putImage('library/near', 'latest');
  site.put('/near', 'x');
  const host = `localhost:${new URL(larder.url).port}`;
  const { stdout } = await warm(`${host}/hub/near`, `http://${host}/api/v1/remote/site/near`);
  t.match(stdout, /^Warmed 2 of 2/);
});

await t.test('a list: failures are named, and the rest is warmed', async (t) => {
  site.put('/a%20b.txt', 'hello');
  site.put('/cut', 'x'.repeat(1000), { ranges: false });
  site.on('/cut', cutAfter(10));
  writeFileSync(join(cwd, 'list.txt'), '# Tools\r\na b.txt # spaced\r\n\r\nabsent\r\ncut\r\na b.txt\r\n');
  const { code, stdout, stderr } = await warm('-r', 'site', '--file', 'list.txt', '--json');
  const { warmed, failed } = JSON.parse(stdout);
  t.strictSame(
    { code, warmed, failed: failed.map(({ item }) => item).sort(), stderr },
    { code: 1, warmed: 1, failed: ['absent', 'cut'], stderr: '' },
  );
  t.match(await warm('Not an image', 'https://example.com/file'), {
    code: 1,
    stdout: /failed: Not an image: This is neither.*\nfailed: https:.*\nWarmed 0 of 2/,
  });
});

await t.test('a list on standard input, when that is a socket', async (t) => {
  const script = `process.stdout.write(child_process.execFileSync(process.execPath,
    [process.argv[1], 'warm', '-f', '-'], { input: '/api/v1/remote/site/near' }))`;
  t.match(await attempt([process.execPath, '-e', script, CLI], { env }), {
    code: 0,
    stdout: /Warmed 1 of 1/,
  });
});

await t.test('lockfiles', async (t) => {
  for (const name of ['real', 'nested', '@acme/kit']) offer(registry, [await makePackage(name, '1.0.0')]);
  const tarballs = () => fetched(registry).filter((url) => url.endsWith('.tgz'));
  const fromGit = 'git+https://example.com/tool.git#abc';
  const packages = {
    '': { name: 'app', version: '1.0.0' },
    'node_modules/alias': {
      name: 'real',
      version: '1.0.0',
      resolved: 'https://example.com/real/-/real-1.0.0.tgz',
    },
    'node_modules/alias/node_modules/@acme/kit': { version: '1.0.0' },
    'node_modules/bundled': { version: '1.0.0', inBundle: true },
    'node_modules/workspace': { resolved: 'packages/workspace', link: true },
    'node_modules/tool': { version: '1.0.0', resolved: fromGit },
  };
  writeFileSync(join(cwd, 'package-lock.json'), JSON.stringify({ lockfileVersion: 3, packages }));
  t.match(
    await warm('package-lock.json'),
    { code: 0, stdout: /^skipped: tool: It does not come from a registry\nWarmed 2 of 2/ },
    'says what an air gap would lack',
  );
  t.strictSame(tarballs(), ['/@acme/kit/-/kit-1.0.0.tgz', '/real/-/real-1.0.0.tgz']);

  const dependencies = {
    alias: { version: 'npm:real@1.0.0', dependencies: { nested: { version: '1.0.0' } } },
    tool: { version: fromGit },
    sibling: { version: 'file:../sibling' },
  };
  writeFileSync(join(cwd, 'old.json'), JSON.stringify({ lockfileVersion: 1, dependencies }));
  const { warmed, skipped } = JSON.parse((await warm('-f', 'old.json', '--json')).stdout);
  t.strictSame({ warmed, skipped }, { warmed: 2, skipped: ['tool'] }, 'version 1');
  t.strictSame(tarballs(), ['/nested/-/nested-1.0.0.tgz']);
});

await t.test('works concurrently, with a progress bar on a terminal', requires('script'), async (t) => {
  const gate = new Gate();
  for (const name of ['p1', 'p2', 'p3']) site.put(`/${name}`, name);
  site.on(/\/p\d/, holdHeaders(gate));
  const asked = () => site.requests.filter(({ url }) => /^\/p\d/.test(url)).length;
  const command = `"${process.execPath}" "${CLI}" warm -j 2 -r site p1 p2 p3`;
  const running = attempt(['script', '--quiet', '--return', '--command', command, '/dev/null'], { env });
  await until(() => asked() >= 2);
  t.equal(asked(), 2, 'two at once');
  gate.open();
  const { code, stdout } = await running;
  t.equal(code, 0);
  t.match(stdout, /\r\[-{30}\] 0\/3 {2}0 B/, 'draws the bar');
  t.match(stdout, '\r\x1b[KWarmed 3 of 3 items, 6 B.', 'and clears it');
});

await t.test('bad input is one line and exit 1', async (t) => {
  writeFileSync(join(cwd, 'broken.json'), '{ "lockfileVersion": ');
  const cases = [
    [[], /^Name an image.*\n$/],
    [['x', '-j', '0'], /^--concurrency must.*\n$/],
    [['-f', 'absent.txt'], /^Cannot read absent.txt \(ENOENT\)\.\n$/],
    [['-f', 'broken.json'], /^broken.json is not a valid package-lock.json\.\n$/],
  ];
  for (const [args, stderr] of cases)
    t.match(await warm(...args), { code: 1, stderr }, args.join(' ') || 'nothing');
});
