import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { run } from '../processes.js';
import { scratchDir } from '../scratch.js';

/** Installs a package with a real dnf that has no cache and knows only `baseUrl`. Returns the version it got. */
export async function dnfInstall(t, baseUrl, name) {
  const dir = scratchDir(t);
  const [configPath, root] = [join(dir, 'dnf.conf'), join(dir, 'root')];
  const main = ['[main]', 'reposdir=/dev/null', 'plugins=0', 'skip_if_unavailable=0'];
  writeFileSync(
    configPath,
    [...main, '[test]', 'name=Test', `baseurl=${baseUrl}`, 'gpgcheck=0', ''].join('\n'),
  );

  const options = [`--config=${configPath}`, `--installroot=${root}`, '--releasever=9', '--assumeyes'];
  await run(['dnf', ...options, 'install', name], { env: { HOME: dir, LC_ALL: 'C.UTF-8' } });
  return readFileSync(join(root, 'usr/share', name, 'version'), 'utf8');
}
