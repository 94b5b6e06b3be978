import { mkdirSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { makeCertificate } from '#support/certificate.js';
import { startGuarded } from '#support/guarded-larder.js';
import { startDockerd } from '#support/oci/dockerd.js';
import { busyboxImage } from '#support/oci/images.js';
import { requires } from '#support/requires.js';
import { startSandbox } from '#support/sandbox/sandbox.js';
import { startRegistry } from '#support/scripted-registry.js';
import { passwordOf, tokenOf, usersOf } from '#support/users.js';

const policies = `
  permit (principal, action == Action::"read", resource in Repository::"hub");
  permit (principal in Group::"team", action, resource in Repository::"own") when { resource.name like "team/*" };
  permit (principal == User::"ci", action == Action::"read", resource);`;

await t.test('dockerd under a policy', requires('docker', 'namespaces', 'busybox', 'openssl'), async (t) => {
  const hub = await startRegistry(t);
  const image = await busyboxImage({ format: 'docker' });
  for (const { body } of image.blobs) hub.putBlob('library/busybox', body);
  hub.putManifest('library/busybox', JSON.parse(image.body), { tag: 'latest' });
  const larder = await startGuarded(t, {
    policies,
    auth: { users: usersOf({ developer: ['team'], ci: [] }) },
    remotes: {
      hub: { package: 'docker', base_url: hub.url, registries: ['docker.io'] },
      own: { type: 'local', package: 'docker' },
    },
  });
  const sandbox = await startSandbox(t);
  await sandbox.expose(larder.url);
  const docker = await startDockerd(sandbox, { 'registry-mirrors': [larder.url] });
  const { host } = new URL(larder.url);
  const [ours, theirs] = [`${host}/own/team/app`, `${host}/own/other/app`];
  const logIn = (name, password) => docker.attempt('login', '--username', name, '--password', password, host);
  const refused = (stderr) => ({ code: 1, stderr });

  t.match(await docker('pull', 'busybox'), 'Downloaded newer image', 'pulls anonymously through the mirror');
  await docker('rmi', 'busybox');

  const auth = Buffer.from('hub-user:hub-password').toString('base64');
  mkdirSync(join(sandbox.dir, '.docker'), { recursive: true });
  sandbox.writeFile(
    '.docker/config.json',
    JSON.stringify({ auths: { 'https://index.docker.io/v1/': { auth } } }),
  );
  t.match(await docker('pull', 'busybox'), 'Downloaded newer image', 'and while logged in to Docker Hub');
  t.ok(
    larder.logs.some(({ audit, path }) => audit && path === '/v2/_token'),
    'whose password it did offer',
  );

  for (const name of [ours, theirs]) await docker('tag', 'busybox', name);
  t.match(await docker.attempt('push', ours), refused(/unauthorized/), 'a push needs credentials');
  t.match(
    await logIn('developer', 'wrong'),
    refused(/unauthorized: The credentials are wrong/),
    'a wrong password fails',
  );
  t.match(await logIn('developer', passwordOf('developer')), { code: 0, stdout: /Login Succeeded/ });
  t.match(await docker('push', ours), /digest: sha256:/, 'a user pushes');
  t.match(
    await docker.attempt('push', theirs),
    refused(/denied: developer may not write other\/app in own/),
    'but not elsewhere',
  );

  await docker('logout', host);
  await docker('rmi', ours, theirs, 'busybox');
  t.match(await docker.attempt('pull', ours), refused(/unauthorized/), 'a private image needs credentials');
  t.match(await logIn('ci', tokenOf('ci')), { code: 0 }, 'a token serves as the password');
  t.match(await docker('pull', ours), 'Downloaded newer image');
  t.match(await docker.attempt('push', ours), refused(/denied: ci may not write/), 'a reader cannot push');

  const { certFile, keyFile } = await makeCertificate(t);
  const secure = await startGuarded(t, {
    server: { tls: { cert_file: certFile, key_file: keyFile } },
    auth: { anonymous: 'none', users: usersOf({ ci: [] }) },
    remotes: { own: { type: 'local', package: 'docker' } },
  });
  await sandbox.expose(secure.url);
  const secureHost = new URL(secure.url).host;
  await docker('login', '--username', 'ci', '--password', tokenOf('ci'), secureHost);
  await docker('tag', ours, `${secureHost}/own/app`);
  t.match(await docker('push', `${secureHost}/own/app`), /digest: sha256:/, 'logs in and pushes over TLS');
});
