import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import { run } from '../processes.js';
import { scratchDir } from '../scratch.js';
import { sha256 } from './images.js';

export function skopeo(t, ...args) {
  const home = scratchDir(t);
  return run(['skopeo', '--insecure-policy', ...args], { env: { HOME: home, XDG_RUNTIME_DIR: home } });
}

/** Copies `host/name:tag` with all its platforms. Returns the digests of the bytes that arrived, sorted. */
export async function copyAllPlatforms(t, reference) {
  const target = scratchDir(t);
  const options = ['--all', '--preserve-digests', '--src-tls-verify=false'];
  await skopeo(t, 'copy', ...options, `docker://${reference}`, `dir:${target}`);
  const files = readdirSync(target).filter((name) => name !== 'version');
  return files.map((name) => sha256(readFileSync(join(target, name)))).sort();
}
