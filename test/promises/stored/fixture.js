// The files of one release's recorded store. README.md describes them.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const RELEASES = fileURLToPath(new URL('../releases/', import.meta.url));

export const folderOf = (release) => join(RELEASES, release, 'store');

export function readFixture(release, backend) {
  const read = (name) => readFileSync(join(folderOf(release), name));
  return {
    backend,
    setup: JSON.parse(read('setup.json')),
    archive: read(`${backend}.tar.gz`),
    ...JSON.parse(read(`${backend}.json`)),
  };
}

export async function writeFixture(release, { backend, setup, archive, ...facts }) {
  const prettier = await import('prettier');
  const folder = folderOf(release);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, `${backend}.tar.gz`), archive);
  for (const [name, value] of Object.entries({ setup, [backend]: facts })) {
    const filepath = join(folder, `${name}.json`);
    const options = { ...(await prettier.resolveConfig(filepath)), filepath };
    writeFileSync(filepath, await prettier.format(JSON.stringify(value, null, 2), options));
  }
}

/** `kinds` has a pattern for each name. It is tried on the sorted keys, one on each line, so it can span two. */
export function missingKinds(kinds, keys) {
  const lines = keys.toSorted().join('\n');
  return Object.keys(kinds).filter((name) => !new RegExp(kinds[name], 'm').test(lines));
}
