import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';
import { parse } from 'yaml';

import { loadRules } from '#dist/access/rules.js';
import { startGuarded } from '#support/guarded-larder.js';
import { runLarder } from '#support/larder.js';
import { makePackage } from '#support/npm/packages.js';
import { imageOf } from '#support/oci/image-client.js';
import { scratchDir } from '#support/scratch.js';
import { startRegistry } from '#support/scripted-registry.js';
import { passwordOf, tokenOf, basic, usersOf } from '#support/users.js';
import { loaders } from '../config/support.js';
import { FILES } from './support.js';

const configOf = (auth) => ({ auth: { users: new Map(), ...auth }, repositories: new Map() });
const ACTIONS = ['read', 'write', 'delete', 'admin'];
const EVERYTHING = 'permit (principal, action, resource);';

await t.test('the examples of docs/security.md', async (t) => {
  const page = readFileSync(new URL('../../docs/security.md', import.meta.url), 'utf8');
  const blocks = (language) =>
    [...page.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, block]) => block);
  const env = {
    OPERATOR_PASSWORD: passwordOf('operator'),
    DEVELOPER_PASSWORD: passwordOf('developer'),
    CI_TOKEN: tokenOf('ci'),
  };
  const fragments = blocks('yaml').filter((block) => !block.includes('policy_file'));
  for (const fragment of fragments) t.equal(await loaders(t).refusal(fragment, { env }), 'accepted');

  const config = parse(blocks('yaml').find((block) => !fragments.includes(block)));
  const hub = await startRegistry(t);
  hub.putImage('library/busybox', 'latest');
  config.remotes.dockerhub.base_url = hub.url;
  const policies = blocks('cedar').join('');
  const larder = await startGuarded(t, { ...config, policies }, { env });
  const [operator, developer, ci] = ['operator', 'developer', basic('ci', tokenOf('ci'))].map(larder.as);
  const image = imageOf();
  for (const team of ['team-a', 'team-ab']) await operator.image(`images/${team}/app`).push(image, 'v1');

  async function rightsOf(caller, team) {
    const app = `/v2/images/${team}/app`;
    await operator.image(`images/${team}/app`).putManifest(image, 'doomed');
    const statuses = {
      mirror: await caller.status('GET', '/v2/dockerhub/library/busybox/manifests/latest'),
      pull: await caller.status('GET', `${app}/manifests/v1`),
      push: (await caller.image(`images/${team}/app`).putManifest(image, 'v2')).status,
      publish: await caller.status('PUT', `/npm/@${team}%2fkit`, {
        body: (await makePackage(`@${team}/kit`, `1.0.${++published}`)).tarball,
      }),
      delete: await caller.status('DELETE', `${app}/manifests/doomed`),
      admin: await caller.status('POST', '/api/v1/admin/gc'),
    };
    return Object.keys(statuses)
      .filter((right) => statuses[right] < 300)
      .join(' ');
  }
  let published = 0;

  t.equal(await rightsOf(larder.anonymous, 'team-a'), 'mirror');
  t.equal(await rightsOf(developer, 'team-a'), 'mirror pull push publish delete', 'a team in its namespace');
  t.equal(await rightsOf(developer, 'team-ab'), 'mirror', "and in another's");
  t.equal(await rightsOf(ci, 'team-a'), 'mirror pull');
  t.equal(await rightsOf(operator, 'team-ab'), 'mirror pull push publish delete admin');
  await larder.reloadPolicies(policies + EVERYTHING);
  t.equal(await rightsOf(ci, 'team-a'), 'mirror pull', 'CI stays read-only, whatever is permitted later');
});

await t.test('a running server', async (t) => {
  const larder = await startGuarded(t, {
    policies: `${EVERYTHING.replace('action', 'action == Action::"read"')}
      permit (principal == User::"keeper", action == Action::"admin", resource in Repository::"files");`,
    auth: { users: usersOf({ keeper: [] }) },
    remotes: { files: { type: 'local' }, others: { type: 'local' } },
  });
  const keeper = larder.as('keeper');
  const verify = (query) => keeper.status('POST', `/api/v1/admin/verify${query}`);
  t.strictSame(
    [
      await verify('?repository=files'),
      await verify('?repository=others'),
      await verify(''),
      await keeper.status('GET', '/config'),
    ],
    [200, 403, 403, 403],
    "one repository's administrator is not the server's",
  );

  t.equal(await keeper.status('GET', FILES), 200);
  t.match(await larder.reloadPolicies('\npermit (principal, action == Action::"raed", resource);'), {
    cause: /policies\.cedar:2: .*raed/,
  });
  t.equal(await keeper.status('GET', FILES), 200, 'a bad file changes nothing');
  t.match(await runLarder(['check', '--config', larder.configPath]), {
    code: 1,
    stderr: /policies\.cedar:2: /,
    stdout: /^$/,
  });
  await larder.reloadPolicies('// Nothing is permitted.');
  t.equal(await keeper.status('GET', FILES), 403, 'a good one replaces the decisions that were cached');
});

await t.test('the rules', async (t) => {
  const policyFile = join(scratchDir(t), 'p.cedar');
  async function rulesOf(text, anonymous) {
    writeFileSync(policyFile, text);
    return (await loadRules(configOf({ policyFile, anonymous }))).activate();
  }
  const allowed = (rules, user, name = 'a') =>
    ACTIONS.filter((action) => rules(user, action, 'files', name) === 'allowed');
  const user = { name: 'anonymous', groups: ['admins'] };

  await t.test('anonymous is a ceiling, and grants nothing', async (t) => {
    for (const [anonymous, expected] of [
      [undefined, ACTIONS],
      ['none', []],
      ['read', ['read']],
      ['write', ['read', 'write']],
    ]) {
      const rules = await rulesOf(EVERYTHING, anonymous);
      t.strictSame([allowed(rules), allowed(rules, user)], [expected, ACTIONS]);
    }
    const rules = await rulesOf('', 'write');
    t.strictSame([allowed(rules), allowed(rules, user)], [[], []], 'nor does the group admins');
  });

  await t.test('a user named anonymous is not the anonymous principal', async (t) => {
    const rules = await rulesOf('permit (principal == Anonymous::"anonymous", action, resource);');
    t.strictSame([allowed(rules), allowed(rules, user)], [ACTIONS, []]);
  });

  await t.test('a name is only data', async (t) => {
    const rules = await rulesOf('permit (principal, action, resource) when { resource.name like "ö/*" };');
    for (const name of ['ö/"\\*', 'ö/\ud800']) t.strictSame(allowed(rules, user, name), ACTIONS);
    for (const name of ['*', '" || true || "']) t.strictSame(allowed(rules, user, name), []);
  });

  await t.test('a forbid that fails to evaluate forbids', async (t) => {
    const rules = await rulesOf(
      `${EVERYTHING} forbid (principal, action, resource) when { 9223372036854775807 + 1 > 0 };`,
    );
    t.strictSame(allowed(rules, user), []);
  });

  await t.test('files as editors save them', async (t) => {
    for (const encoding of ['utf8', 'utf16le'])
      t.strictSame(
        allowed(await rulesOf(Buffer.from(`\ufeff// é\r\n${EVERYTHING}\r\n`, encoding))),
        ACTIONS,
        encoding,
      );
  });

  await t.test('a mistake is refused with its line', async (t) => {
    for (const mistake of [
      'permit (principal, action resource);',
      'permit (principal in Team::"a", action, resource);',
      'permit (principal, action, resource) when { resource.path == "a" };',
      'permit (principal, action, resource) when { principal.name == "a" };',
      'forbid (principal, action, resource) when { resource == Repository::"files" };',
      'forbid (principal, action, resource == Repository::"files");',
      'forbid (principal == Group::"a", action, resource);',
    ]) {
      await t.rejects(rulesOf(`// éééééééééééé\n${EVERYTHING}\n${mistake}\n`), /p\.cedar:3: /, mistake);
    }
    await t.rejects(
      rulesOf('\npermit (principal == ?principal, action, resource);'),
      /p\.cedar: .*template/,
      'or without, if Cedar gives none',
    );
    await t.rejects(rulesOf(' '.repeat(2 ** 20 + 1)), /larger than the limit/);
    await t.rejects(
      loadRules(configOf({ policyFile: `${policyFile}.absent` })),
      /Cannot read auth\.policy_file .*ENOENT/,
    );
  });
});
