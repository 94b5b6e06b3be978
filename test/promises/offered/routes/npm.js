// The npm registry API.
import { makePackage, offer, publishDocument } from '#support/npm/packages.js';
import { respond } from '#support/scripted-upstream.js';
import { passwordOf } from '#support/users.js';

import { parseJson } from '../documents.js';

const json = (value) => ({ body: JSON.stringify(value), headers: { 'content-type': 'application/json' } });

export async function askNpm(rig) {
  await askServices(rig);
  await askRemote(rig);
  await askHosted(rig, '/npm', 'ours');
  await askHosted(rig, '/api/v1/local/npm-local', '@scope/ours');
}

async function askServices({ ask, upstream }) {
  for (const path of ['', '-/ping', '-/whoami']) await ask(`GET /npm/${path}`);
  await ask('PUT /npm/-/user/org.couchdb.user:admin', json({ name: 'admin', password: passwordOf('admin') }));
  await ask('DELETE /npm/-/user/token/unused');

  upstream.on(/^\w+ \/-\//, respond(200, { 'content-type': 'application/json' }, '{"isPassedOn":true}'));
  for (const path of ['v1/search?text=kit', 'npm/v1/keys']) await ask(`GET /npm/-/${path}`);
  for (const path of ['advisories/bulk', 'audits', 'audits/quick'])
    await ask(`POST /npm/-/npm/v1/security/${path}`, json({}));
}

async function askRemote({ ask, upstream }) {
  offer(upstream, [await makePackage('kit', '1.0.0')]);
  for (const base of ['/npm', '/api/v1/remote/npm-remote']) {
    for (const path of ['kit', 'kit/1.0.0', 'kit/latest', 'kit/package.json', 'kit/-/kit-1.0.0.tgz'])
      await ask(`GET ${base}/${path}`);
    await ask(`GET ${base}/-/package/kit/dist-tags`);
  }
}

async function askHosted({ ask }, base, name) {
  const escaped = name.replace('/', '%2f');
  const [path, tags] = [`${base}/${escaped}`, `${base}/-/package/${escaped}/dist-tags`];
  const readPackument = async () => parseJson((await ask(`GET ${path}?write=true`)).text) ?? {};

  await ask(`PUT ${path}`, json(publishDocument(await makePackage(name, '1.0.0'))));
  await ask(`GET ${path}/1.0.0`);
  await ask(`GET ${base}/${name}/-/ours-1.0.0.tgz`);
  await ask(`GET ${base}/${name}/-/${name}-1.0.0.tgz`);
  await ask(`PUT ${tags}/next`, json('1.0.0'));
  await ask(`GET ${tags}`);
  await ask(`DELETE ${tags}/next`);

  const packument = await readPackument();
  await ask(`PUT ${path}/-rev/{revision}`, { revision: packument._rev, ...json(packument) });
  const { _rev: revision } = await readPackument();
  await ask(`DELETE ${base}/${name}/-/ours-0.9.0.tgz/-rev/{revision}`, { revision });
  await ask(`DELETE ${path}/-rev/{revision}`, { revision });
}
