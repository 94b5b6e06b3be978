import { readFileSync } from 'node:fs';

import t from 'tap';
import { parse } from 'yaml';

import { formats } from '#dist/formats/index.js';
import { startGuarded } from '#support/guarded-larder.js';
import { until } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { usersOf } from '#support/users.js';
import { FORMATS, ROUTES } from './route-rules.js';

const METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'PATCH', 'DELETE', 'OPTIONS'];
const ACTIONS = ['read', 'write', 'delete', 'admin'];
/** `guest` and `cleaner` tell a read from what any user may do, and a deletion from management. */
const RIGHTS = {
  guest: [],
  reader: ['read'],
  writer: ['read', 'write'],
  cleaner: ['read', 'delete'],
  admin: ACTIONS,
};

const rows = [
  ...Object.values(ROUTES),
  ...Object.entries(FORMATS).flatMap(([format, own]) =>
    own.map(([path, ...rule]) => [`/api/v1/local/${format}/${path}`, ...rule]),
  ),
];
const users = usersOf({ guest: [], reader: [], writer: [], cleaner: [], admin: ['admins'] });
const policies = Object.entries(RIGHTS)
  .flatMap(([name, actions]) =>
    actions.map(
      (action) => `permit (principal == User::"${name}", action == Action::"${action}", resource);`,
    ),
  )
  .join('\n');
const upstream = await startUpstream(t);
const remotes = Object.fromEntries(
  Object.entries(formats).map(([name, { types }]) => [
    name,
    { package: name, ...(types.includes('local') ? { type: 'local' } : { base_url: upstream.url }) },
  ]),
);
const env = { NODE_OPTIONS: `--import=${new URL('route-table-spy.js', import.meta.url)}` };
const larder = await startGuarded(t, { policies, auth: { users }, remotes }, { env });

function expectedOutcome(action, { isOpen }, name, rights) {
  if (action === 'probe' || isOpen || rights.includes(action)) return 'admitted';
  if (name === 'anonymous') return action === 'browse' && rights.includes('read') ? 'admitted' : 401;
  return ACTIONS.includes(action) ? 403 : 'admitted';
}

/** The targets do not exist and the bodies are empty, so most that are admitted then fail in other ways. */
async function outcomeOf(name, method, path) {
  const status = await (name === 'anonymous' ? larder.anonymous : larder.as(name)).status(method, path);
  return [401, 403, 405].includes(status) || !(status < 500) ? status : 'admitted';
}

async function assertEveryRow(t, rightsByName) {
  for (const [path, actions, options = {}] of rows) {
    const [found, wanted] = [{}, {}];
    const head = actions.GET && !options.hasNoHead ? { HEAD: actions.GET } : {};
    for (const [method, action] of Object.entries({ ...actions, ...head })) {
      for (const [name, rights] of Object.entries(rightsByName)) {
        found[`${method} as ${name}`] = await outcomeOf(name, method, path);
        wanted[`${method} as ${name}`] = expectedOutcome(action, options, name, rights);
      }
    }
    t.strictSame(found, wanted, path);
  }
}

await t.test('nothing is without a row', async (t) => {
  const { paths } = parse(readFileSync(new URL('../../docs/openapi.yaml', import.meta.url), 'utf8'));
  const described = Object.entries(paths).flatMap(([path, item]) =>
    METHODS.filter((method) => item[method.toLowerCase()]).map(
      (method) => `${method.replace('HEAD', 'GET')} ${path} ${item[method.toLowerCase()]['x-action']}`,
    ),
  );
  const ruled = Object.entries(ROUTES).flatMap(([path, [, actions]]) =>
    Object.entries(actions).map(([method, action]) => `${method} ${path} ${action}`),
  );
  t.strictSame(
    ruled.sort(),
    [...new Set(described)].sort(),
    'every operation of docs/openapi.yaml, with its x-action',
  );
  t.strictSame(Object.keys(FORMATS).sort(), Object.keys(formats).sort(), 'every format');

  await larder.anonymous.get('/list-routes');
  const { segments } = await until(() => larder.logs.find(({ msg }) => msg === 'routes'));
  t.strictSame(
    [...new Set(rows.map(([path]) => path.split('/')[1]))].sort(),
    segments.sort(),
    "every entry of the server's route table",
  );

  // An operation would refuse the guest, or serve them.
  const unruled = [];
  for (const [path, actions, { knowsNoUsers } = {}] of rows) {
    for (const method of METHODS.filter((each) => !actions[each.replace('HEAD', 'GET')])) {
      const statuses = [
        await larder.as('guest').status(method, path),
        await larder.anonymous.status(method, path),
      ];
      if (!(knowsNoUsers ? [401] : [404, 405]).includes(statuses[0]) || statuses[1] < 400)
        unruled.push(`${method} ${path} ${statuses}`);
    }
  }
  t.strictSame(unruled, [], 'every method that a path takes');
});

await t.test('under a policy', (t) => assertEveryRow(t, { anonymous: [], ...RIGHTS }));

for (const [anonymous, rights] of [
  ['none', []],
  [undefined, ['read']],
  ['write', ['read', 'write']],
]) {
  await t.test(`without a policy, and anonymous ${anonymous ?? 'unset'}`, async (t) => {
    await larder.reloadWith({ auth: { users, anonymous } });
    await assertEveryRow(t, {
      anonymous: rights,
      ...(!anonymous && { reader: RIGHTS.writer, admin: ACTIONS }),
    });
  });
}
