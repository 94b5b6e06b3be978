// What the npm package and the container image offer.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { attempt } from '#support/processes.js';

import { Offers } from './offers.js';

export async function observePackage({ root, manifest }) {
  const offers = new Offers();
  for (const [name, path] of Object.entries(manifest.bin)) {
    const { stdout } = await attempt([process.execPath, join(root, path), '--version']);
    if (stdout.trim() === manifest.version) offers.add(`bin ${name}`, 'prints its version');
  }
  // A package can import itself by name, through its own `exports`.
  const require = createRequire(join(root, 'package.json'));
  for (const subpath of Object.keys(manifest.exports ?? {})) {
    const specifier = manifest.name + subpath.slice(1);
    if (existsSync(require.resolve(specifier))) offers.add(`export ${specifier}`, 'resolves');
  }
  return offers.list();
}

/** Read from the Dockerfile's last stage, since a build takes minutes and root. test/ship/ runs the image itself. */
export function observeImage({ read }) {
  const stage = read('Dockerfile')
    .replaceAll('\\\n', ' ')
    .split(/^FROM /m)
    .at(-1);
  const all = (pattern) => [...stage.matchAll(pattern)].map(([, found]) => found.trim());
  const words = (instruction) =>
    all(new RegExp(`^${instruction} (.*)`, 'gm')).flatMap((line) => line.split(/\s+/));
  return new Offers()
    .add('user', ...words('USER').slice(-1))
    .add('working folder', ...words('WORKDIR').slice(-1))
    .add('volumes', ...words('VOLUME'))
    .add('ports', ...words('EXPOSE'))
    .add('environment', ...words('ENV'))
    .add('entry point', ...all(/^ENTRYPOINT (.*)/gm).slice(-1))
    .add('command', ...all(/^CMD (.*)/gm).slice(-1))
    .add('health check', ...all(/^HEALTHCHECK .*CMD (.*)/gm).slice(-1))
    .add('paths', ...all(/^COPY .* (\S+)$/gm), ...all(/\bln -s \S+ (\S+)/g))
    .add('owners', ...all(/\bchown (\S+ \S+)/g))
    .list();
}
