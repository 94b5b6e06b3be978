import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

import { attempt } from '#support/processes.js';

/** A built checkout of Larder, whose command is found as npm would find it. */
export function openCheckout(folder) {
  const root = resolve(folder);
  const read = (path) => readFileSync(join(root, path), 'utf8');
  const manifest = JSON.parse(read('package.json'));
  const cli = [process.execPath, join(root, manifest.bin.larder)];
  return { root, read, manifest, cli, run: (args, options) => attempt([...cli, ...args], options) };
}
