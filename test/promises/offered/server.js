// One server with every format in every role: its routes, and then its metrics and the commands that call it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { scratchDir } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';
import { bearer, tokenOf, usersOf } from '#support/users.js';

import { fieldsOf } from './documents.js';
import { PASSPHRASE, writeKeys } from './keys.js';
import { metricsIn } from './metrics.js';
import { Offers } from './offers.js';
import { askFiles } from './routes/files.js';
import { askImages } from './routes/images.js';
import { askManagement } from './routes/management.js';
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

/** The headers that clients act on, beyond those of HTTP itself, and that are the same cold and warm. */
const PROTOCOL_HEADER = /^(x-artifact-|docker-|oci-|location$|link$|range$)/;
const REPOSITORY_AS_KEY = new RegExp(`\\.\\w+-(${EVERY_TYPE.join('|')})\\b`);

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
    ...Object.keys(headers)
      .filter((name) => PROTOCOL_HEADER.test(name))
      .map((name) => `header ${name}`),
    ...fieldsOf(text).map((field) => field.replace(REPOSITORY_AS_KEY, '.*')),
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
    auth: { anonymous: 'none', users: usersOf({ admin: ['admins'] }) },
    remotes: repositoriesOn(upstream),
  };
  const larder = await startLarder(t, config, { cli: checkout.cli, dir });

  const routes = new Offers();
  const rig = { larder, upstream, routes, ask: asker(larder, routes) };
  for (const askGroup of [askFiles, askImages, askNpm, askPackages, askManagement]) await askGroup(rig);
  const metrics = metricsIn((await rig.ask('GET /metrics')).text);
  return { routes: routes.list(), metrics, client: await observeClient(checkout, rig) };
}

/** `warm` stands for the commands that call a server. The JSON of the others is the management API's. */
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
  return new Offers()
    .add('LARDER_SERVER', wasWarmed ? 'names the server' : unheeded)
    .add('LARDER_TOKEN', wasWarmed ? 'signs in' : unheeded)
    .add('larder warm --json', `exits ${code} if an item fails`, ...fieldsOf(stdout))
    .list();
}
