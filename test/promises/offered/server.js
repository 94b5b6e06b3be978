// One server with every format in every role: its routes and errors, the commands that call it, its metrics and its log.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { scratchDir } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { basic, bearer, tokenOf, usersOf } from '#support/users.js';

import { fieldsOf } from './documents.js';
import { observeErrors } from './errors.js';
import { PASSPHRASE, writeKeys } from './keys.js';
import { logsIn, REQUEST_ID } from './logs.js';
import { metricsIn } from './metrics.js';
import { Offers } from './offers.js';
import { askFiles } from './routes/files.js';
import { askImages } from './routes/images.js';
import { askManagement, untilStored } from './routes/management.js';
import { askNpm } from './routes/npm.js';
import { askPackages } from './routes/packages.js';

const EVERY_TYPE = ['local', 'remote', 'virtual'];

/** The types of repository that each format has. A repository is named for both, as in `npm-local`. */
export const FORMATS = {
  generic: EVERY_TYPE,
  docker: EVERY_TYPE,
  rpm: EVERY_TYPE,
  alpine: EVERY_TYPE,
  maven: EVERY_TYPE,
  npm: EVERY_TYPE,
  deb: ['remote', 'virtual'],
  pypi: ['remote', 'virtual'],
  helm: ['remote', 'virtual'],
  bucket: ['local'],
  karapace: ['local'],
};

const SETTINGS = {
  'generic-local': { description: 'Files' },
  'docker-remote': { registries: ['registry.test'] },
  'docker-virtual': { default: true },
  'rpm-local': { signing_key: 'rpm.asc' },
  'alpine-local': { signing_key: 'alpine.rsa', signing_passphrase: PASSPHRASE },
};

/** What `larder hash` printed for the user `hashed`. It stays in config files, so add a new form beside these. */
const HASHED = {
  password: 'scrypt:14:D80v1_IEzn91M8AXRK9g0g:vbphBBHKXykKzyuRaJvBrUvptB1sPjTCVxbwfI9Waq0',
  tokens: ['sha256:550643f45e135491c47bea94823b37278d5dd91375b285d44001d005d1603a33'],
};

/** The headers that clients act on, beyond those of HTTP itself, and that are the same cold and warm. */
const PROTOCOL_HEADER = /^(x-artifact-|docker-|oci-|location$|link$|range$)/;
const REPOSITORY_AS_KEY = new RegExp(`\\.\\w+-(${EVERY_TYPE.join('|')})\\b`);
const generalFieldsOf = (text) => fieldsOf(text).map((field) => field.replace(REPOSITORY_AS_KEY, '.*'));

/** Each with the state that it finds. routes/management.js has damaged a hosted file by then. */
const COMMANDS = {
  'gc --dry-run --json': 'if it succeeds',
  'purge generic-remote --dry-run --json': 'if it succeeds',
  'verify generic-local --dry-run --json': 'if damage remains',
  'check --config absent.yaml': 'after an error',
};

function repositoriesOn(upstream) {
  const repositories = {};
  for (const [format, types] of Object.entries(FORMATS)) {
    const members = types.filter((type) => type !== 'virtual').map((type) => `${format}-${type}`);
    const byType = { remote: { base_url: upstream.url }, virtual: { members } };
    for (const type of types) {
      const name = `${format}-${type}`;
      repositories[name] = { type, package: format, ...byType[type], ...SETTINGS[name] };
    }
  }
  return repositories;
}

function traitsOf({ status, headers, text }) {
  return [
    `status ${status}`,
    ...(text && headers['content-type'] ? [`type ${headers['content-type'].split(';')[0]}`] : []),
    ...Object.keys(headers)
      .filter((name) => PROTOCOL_HEADER.test(name))
      .map((name) => `header ${name}`),
    ...generalFieldsOf(text),
  ];
}

/**
 * `ask('PUT /a/{b}', { b, body, headers })` sends a request as an administrator, and notes the answer under that line.
 * Whatever differs between runs goes in braces. A GET is followed by a HEAD.
 */
function asker(larder, routes) {
  return async function ask(line, { body, headers, ...values } = {}) {
    const [method, template] = line.split(' ');
    const url = larder.url + template.replace(/\{(\w+)\}/g, (_, name) => values[name]);
    const options = { body, headers: { ...bearer(tokenOf('admin')), ...headers } };
    const response = await request(url, { method, ...options });
    routes.add(line, ...traitsOf(response));
    if (method === 'GET') {
      const { status } = await request(url, { method: 'HEAD', ...options });
      if (status < 400) routes.add(line, 'answers HEAD');
    }
    return response;
  };
}

/** Each request is one that succeeds, so that no 404 can pass for a route. */
export async function observeServer(t, checkout) {
  const upstream = await startUpstream(t);
  const dir = scratchDir(t);
  writeKeys(dir);
  const config = {
    storage: { max_cache_size: '1GiB' },
    auth: { anonymous: 'none', users: { ...usersOf({ admin: ['admins'], reader: [] }), hashed: HASHED } },
    remotes: repositoriesOn(upstream),
  };
  const larder = await startLarder(t, config, { cli: checkout.cli, dir });

  const routes = new Offers();
  const rig = { larder, upstream, routes, ask: asker(larder, routes) };
  for (const askGroup of [askFiles, askImages, askNpm, askPackages, askManagement]) await askGroup(rig);
  await rig.ask('GET /v2/ with a hashed password', { headers: basic('hashed') });
  await rig.ask('GET /v2/ with a hashed token', { headers: bearer(tokenOf('hashed')) });
  await rig.ask('GET /api/v1/remote/generic-remote/a.txt', { headers: { 'x-request-id': REQUEST_ID } });
  const client = await observeClient(checkout, rig);
  const errors = await observeErrors(rig);
  const metrics = metricsIn((await rig.ask('GET /metrics')).text);
  // The log is complete only after this.
  client.add('larder serve', `exits ${await larder.stop()} on SIGTERM`);
  return { routes: routes.list(), errors, metrics, logs: logsIn(larder.logs), client: client.list() };
}

/** What a script sees of the commands: their exit codes and their JSON. */
async function observeClient(checkout, { larder, upstream }) {
  upstream.put('/warm.txt', 'warm');
  const items = ['warm.txt', 'absent.txt'].map((name) => `/api/v1/remote/generic-remote/${name}`);
  // Its one package is skipped, which gives that list an item.
  const lockfile = join(larder.dir, 'package-lock.json');
  const packages = { 'node_modules/kit': { version: '1.0.0', resolved: 'git+file:///kit' } };
  writeFileSync(lockfile, JSON.stringify({ lockfileVersion: 3, packages }));
  const env = { LARDER_SERVER: larder.url, LARDER_TOKEN: tokenOf('admin') };
  const { code, stdout } = await checkout.run(['warm', '--json', ...items, lockfile], { env });
  const wasWarmed = upstream.requests.some(({ url }) => url === '/warm.txt');
  const unheeded = 'fails: `larder warm` did not reach the server, or was refused';
  const offers = new Offers()
    .add('LARDER_SERVER', wasWarmed ? 'names the server' : unheeded)
    .add('LARDER_TOKEN', wasWarmed ? 'signs in' : unheeded)
    .add('larder warm --json', `exits ${code} if an item fails`, ...fieldsOf(stdout));

  await untilStored(larder);
  await Promise.all(
    Object.entries(COMMANDS).map(async ([line, when]) => {
      const { code, stdout } = await checkout.run(line.split(' '), { env, cwd: larder.dir });
      offers.add(`larder ${line}`, `exits ${code} ${when}`, ...generalFieldsOf(stdout));
    }),
  );
  return offers;
}
