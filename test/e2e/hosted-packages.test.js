import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { dnfFor } from '#support/os-packages/dnf.js';
import { gpgKey } from '#support/os-packages/gpg-key.js';
import { buildRpms, specOf } from '#support/os-packages/rpm-repository.js';
import { requires } from '#support/requires.js';

await t.test('dnf with repo_gpgcheck', requires('dnf', 'gpg', 'root'), async (t) => {
  const passphrase = 'open sesame';
  const [plain, locked, first, second] = await Promise.all([
    gpgKey(t),
    gpgKey(t, { passphrase }),
    buildRpms(t, specOf('tool', '1.0', 'Requires: base >= 1:3'), specOf('base', '3.1', 'Epoch: 1')),
    buildRpms(t, specOf('tool', '2.0')),
  ]);

  await onEachBackend(t, 'installs uploads', async (t, backend, { s3 }) => {
    const key = s3
      ? { signing_key: locked.file, signing_passphrase: passphrase }
      : { signing_key: plain.file };
    const remotes = { rpms: { type: 'local', package: 'rpm', ...key } };
    const url = `${(await startLarder(t, { ...backend, remotes })).url}/api/v1/local/rpms`;
    const upload = async (path, body) =>
      t.equal((await request(`${url}/${path}`, { method: 'PUT', body })).status, 200, path);
    const dnf = dnfFor(t, url, ['repo_gpgcheck=1', `gpgkey=${url}/repodata/repomd.xml.key`]);

    t.match(await dnf.run('makecache'), /Metadata cache created/, 'an empty repository is usable');
    await upload('tool-1.rpm', first.files['tool.rpm']);
    await upload(`${encodeURIComponent('c++ & #1 100%')}/base.rpm`, first.files['base.rpm']);
    await dnf.run('install', '--refresh', 'tool');
    t.strictSame(['tool', 'base'].map(dnf.versionOf), ['1.0', '3.1'], 'the package and its dependency');

    await upload('tool-2.rpm', second.files['tool.rpm']);
    await dnf.run('upgrade', '--refresh');
    t.equal(dnf.versionOf('tool'), '2.0');

    if (s3) return;
    await t.rejects(
      dnfFor(t, url, ['repo_gpgcheck=1', `gpgkey=file://${locked.publicFile}`]).run('makecache'),
      { output: /GPG signature verification error/ },
      'a client that trusts another key refuses the index',
    );
  });
});
