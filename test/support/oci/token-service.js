import { randomUUID, sign, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

import { run } from '../processes.js';
import { freePort, scratchDir } from '../scratch.js';

const LIFETIME_SECONDS = 300;
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/**
 * Issues the signed tokens that a distribution registry checks. Anyone may pull, as on Docker Hub, unless
 * `credentials` (`{ username, password }`) are given.
 */
export async function startTokenService(t, { credentials } = {}) {
  const dir = scratchDir(t);
  const [keyPath, certificatePath] = [join(dir, 'key.pem'), join(dir, 'certificate.pem')];
  const [issuer, service] = ['test-token-service', `registry-${randomUUID()}`];
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', keyPath];
  await run(['openssl', 'req', '-x509', ...newKey, '-subj', `/CN=${issuer}`, '-out', certificatePath]);
  const key = readFileSync(keyPath);
  const certificate = new X509Certificate(readFileSync(certificatePath)).raw.toString('base64');
  const port = await freePort();
  const grantedScopes = [];

  function issue(access) {
    const now = Math.floor(Date.now() / 1000);
    const times = { iat: now, nbf: now, exp: now + LIFETIME_SECONDS };
    const header = encode({ typ: 'JWT', alg: 'ES256', x5c: [certificate] });
    const claims = encode({ iss: issuer, aud: service, sub: '', jti: randomUUID(), ...times, access });
    const signature = sign('sha256', Buffer.from(`${header}.${claims}`), { key, dsaEncoding: 'ieee-p1363' });
    return `${header}.${claims}.${signature.toString('base64url')}`;
  }

  function isSignedIn({ headers }) {
    return (
      !credentials ||
      headers.authorization === `Basic ${btoa(`${credentials.username}:${credentials.password}`)}`
    );
  }

  const server = createServer((request, response) => {
    const query = new URL(request.url, 'http://localhost').searchParams;
    if (request.method !== 'GET') return response.writeHead(405).end();
    if (query.get('service') !== service) return response.writeHead(400).end();
    if (!isSignedIn(request)) return response.writeHead(401).end();

    const scopes = query.getAll('scope');
    grantedScopes.push(...scopes);
    const access = scopes
      .map((scope) => scope.split(':'))
      .map(([type, name]) => ({ type, name, actions: ['pull'] }));
    response.writeHead(200, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ token: issue(access), expires_in: LIFETIME_SECONDS }));
  });

  const tokens = {
    /** The registry's `auth.token` section. */
    registrySettings: {
      realm: `http://127.0.0.1:${port}/token`,
      service,
      issuer,
      rootcertbundle: certificatePath,
    },
    /** The scope of each token handed out over HTTP so far. */
    grantedScopes,
    pushToken: (name) => issue([{ type: 'repository', name, actions: ['pull', 'push'] }]),
    start: () => once(server.listen(port, '127.0.0.1'), 'listening'),
    async stop() {
      if (!server.listening) return;
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
  t.teardown(tokens.stop);
  await tokens.start();
  return tokens;
}
