// Each kind of fault that the fuzzer has found, in its smallest form.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { get } from '#support/client.js';
import { startGuarded } from '#support/guarded-larder.js';
import { startLarder } from '#support/larder.js';
import { attempt } from '#support/processes.js';
import { scratchDir } from '#support/scratch.js';
import { respond, startUpstream } from '#support/scripted-upstream.js';

const permitWhen = (condition) => `permit (principal, action, resource) when { ${condition} };`;

t.test('a policy too deep for Cedar is refused, and the old ones go on deciding', async (t) => {
  const alternatives = (count) => `${'resource.name == "b" || '.repeat(count)}resource.name == "a"`;
  const remotes = { files: { type: 'local' } };
  const larder = await startGuarded(t, { remotes, policies: permitWhen(alternatives(340)) });
  for (const condition of [`${'('.repeat(300)}true${')'.repeat(300)}`, alternatives(400)]) {
    const outcome = await larder.reloadPolicies(permitWhen(condition));
    t.match(JSON.stringify(outcome), /policies\.cedar: a policy is nested too deep/);
  }
  t.equal(await larder.anonymous.status('GET', '/api/v1/local/files/a'), 404, 'what they permit');
  t.equal(await larder.anonymous.status('GET', '/api/v1/local/files/c'), 403, 'what they do not');
});

t.test("Cedar's memory may grow in the middle of a decision that V8 has optimised", async (t) => {
  const policyFile = join(scratchDir(t), 'policies.cedar');
  writeFileSync(policyFile, permitWhen('true'));
  const script = `
    const { loadRules } = await import(${JSON.stringify(import.meta.resolve('#dist/access/rules.js'))});
    const auth = { policyFile: ${JSON.stringify(policyFile)}, users: new Map() };
    const rules = (await loadRules({ auth, repositories: new Map() })).activate();
    for (let count = 0; count < 1500; count++) rules(undefined, 'read', 'files', String(count));
    console.log(rules(undefined, 'read', 'files', 'a'.repeat(2_000_000)));`;
  // In a process of its own, since tests run without the optimiser. These flags have it start early.
  const early =
    parseInt(process.versions.node) < 22 ? '--interrupt-budget=1000' : '--invocation-count-for-turbofan=50';
  const flags = [early, '--no-concurrent-recompilation', '--input-type=module'];
  const { code, stdout } = await attempt([process.execPath, ...flags, '--eval', script]);
  t.strictSame({ code, stdout }, { code: 0, stdout: 'allowed\n' });
});

t.test('a quarantine reads a packument whose name or tags cannot be made text', async (t) => {
  const upstream = await startUpstream(t);
  const npm = { package: 'npm', base_url: upstream.url, quarantine_new: true, quarantine_days: 7 };
  const larder = await startLarder(t, { remotes: { npm } });
  const odd = { toString: 1, valueOf: 1 };
  const packument = { versions: { '1.0.0': {}, '2.0.0': {} }, time: { '2.0.0': new Date() } };
  for (const [name, fields] of Object.entries({ a: { name: odd }, b: { 'dist-tags': { next: odd } } })) {
    upstream.put(`/${name}`, JSON.stringify({ ...packument, ...fields }));
    const { json } = await get(`${larder.url}/npm/${name}`);
    t.strictSame(Object.keys(json.versions ?? {}), ['1.0.0'], Object.keys(fields)[0]);
  }
});

t.test('a Host that no URL can hold is refused', async (t) => {
  const upstream = await startUpstream(t);
  const larder = await startLarder(t, { remotes: { pypi: { package: 'pypi', base_url: upstream.url } } });
  const statusFor = async (host) =>
    (await get(`${larder.url}/api/v1/admin/repositories/pypi/set-up`, { host })).status;
  for (const host of ['a.test:99999', '1.2.3.4.5', '[::::]']) t.equal(await statusFor(host), 400, host);
  for (const host of ['a_b.test:65535', '[::1]:8000']) t.equal(await statusFor(host), 200, host);
});

t.test('a token whose lifetime cannot be made a number is used all the same', async (t) => {
  const upstream = await startUpstream(t);
  const larder = await startLarder(t, { remotes: { files: { base_url: upstream.url } } });
  upstream.put('/a', 'content');
  upstream.once('/a', respond(401, { 'www-authenticate': `Bearer realm="${upstream.url}/token"` }));
  upstream.put('/token', '{"token":"a","expires_in":{"toString":1,"valueOf":1}}');
  t.equal((await get(`${larder.url}/api/v1/remote/files/a`)).text, 'content');
});

t.test('a file dated at the very end of time is withheld', async (t) => {
  const upstream = await startUpstream(t);
  const files = { base_url: upstream.url, quarantine_new: true, quarantine_days: 7 };
  const larder = await startLarder(t, { remotes: { files } });
  upstream.put('/a', 'content', { lastModified: '+275760-09-13T00:00:00Z' });
  t.equal((await get(`${larder.url}/api/v1/remote/files/a`)).status, 403);
});
