// Requests that fail. A client decides by the status and the code whether to sign in, to retry or to look elsewhere.
import { request } from '#support/client.js';
import { digestOf } from '#support/scripted-registry.js';
import { hexDigest, respond } from '#support/scripted-upstream.js';
import { basic, bearer, tokenOf } from '#support/users.js';

import { fieldsOf, leavesOf, parseJson } from './documents.js';
import { Offers } from './offers.js';

const [LOCAL, REMOTE] = ['/api/v1/local/generic-local', '/api/v1/remote/generic-remote'];
const IMAGE = '/v2/docker-local/app';
const [ADMIN, READER] = [bearer(tokenOf('admin')), bearer(tokenOf('reader'))];
const ABSENT = digestOf('absent');

/** By what is wrong: the request, and its headers if they are not an administrator's. */
const MISTAKES = {
  'a file without credentials': [`GET ${LOCAL}/taken.txt`, {}],
  'the image API without credentials': ['GET /v2/', {}],
  'a package without credentials': ['GET /npm/absent', {}],
  'a wrong password': [`GET ${LOCAL}/taken.txt`, basic('reader', 'wrong')],
  'a deletion without the right': [`DELETE ${LOCAL}/taken.txt`, READER],
  'management without the right': ['POST /api/v1/admin/gc', READER],
  'an unknown repository': ['GET /api/v1/remote/absent/a.txt'],
  'an unknown hosted file': [`GET ${LOCAL}/absent.txt`],
  'an unknown remote file': [`GET ${REMOTE}/never.txt`],
  'an unknown package': ['GET /npm/absent'],
  'an unknown tag': [`GET ${IMAGE}/manifests/absent`],
  'an unknown blob': [`GET ${IMAGE}/blobs/${ABSENT}`],
  'an upload to a remote': [`PUT ${REMOTE}/a.txt`],
  'an upload to a path that is taken': [`PUT ${LOCAL}/taken.txt`],
  'a file with the wrong checksum': [`PUT ${LOCAL}/new.txt`, { ...ADMIN, 'x-sha256': hexDigest('absent') }],
  'a blob with the wrong digest': [`POST ${IMAGE}/blobs/uploads/?digest=${ABSENT}`],
  'a range past the end': [`GET ${LOCAL}/taken.txt`, { ...ADMIN, range: 'bytes=100-' }],
  'an upstream that refuses': [`GET ${REMOTE}/403`],
  'an upstream that fails': [`GET ${REMOTE}/501`],
};

export async function observeErrors({ larder, upstream }) {
  await request(`${larder.url}${LOCAL}/taken.txt`, { method: 'PUT', headers: ADMIN, body: 'first' });
  for (const status of [403, 501]) upstream.on(`/${status}`, respond(status));

  const offers = new Offers();
  for (const [mistake, [line, headers = ADMIN]] of Object.entries(MISTAKES)) {
    const [method, path] = line.split(' ');
    const body = /^P/.test(method) ? 'second' : undefined;
    offers.add(mistake, ...traitsOf(await request(larder.url + path, { method, headers, body })));
  }
  return offers.list();
}

function traitsOf({ status, headers, text }) {
  if (status < 400) return [`fails: the answer is ${status}`];
  const codes = leavesOf(parseJson(text)).filter(([path]) => /\bcode$/.test(path));
  const scheme = headers['www-authenticate']?.split(' ')[0];
  return [
    `is answered with ${status}`,
    ...codes.map(([, code]) => `code ${code}`),
    ...(scheme ? [`asks for ${scheme}`] : []),
    ...fieldsOf(text),
  ];
}
