// Records what a release stores, for test/promises/stored.test.js. See test/promises/stored/README.md.
//
//   node scripts/record-store.js PATH-OF-A-BUILT-CHECKOUT
import { existsSync, readFileSync } from 'node:fs';
import { relative, resolve } from 'node:path';

import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';

import { folderOf, writeFixture } from '../test/promises/stored/fixture.js';
import { record } from '../test/promises/stored/recording/record.js';
import { makeRpms } from '../test/promises/stored/recording/samples.js';
import { makeSetup } from '../test/promises/stored/recording/setup.js';
import { KEYS_KEEP_THEIR_PATH } from '../test/promises/stored/serve.js';

/** Every clone carries every release's archives for good. */
const MAX_SIZE = 2 * 1024 * 1024;

function fail(message) {
  console.error(message);
  process.exit(1);
}

const [checkout, ...extra] = process.argv.slice(2);
if (!checkout || extra.length > 0) fail('Usage: node scripts/record-store.js PATH-OF-A-BUILT-CHECKOUT');
const main = resolve(checkout, 'dist/cli/main.js');
if (!existsSync(main)) fail(`${main} is missing; run \`npm ci\` in that checkout.`);
const read = (path) => readFileSync(resolve(checkout, path), 'utf8');
const { version } = JSON.parse(read('package.json'));
const folder = relative('.', folderOf(version));
if (existsSync(folder)) fail(`${folder} exists, and a release's store is never recorded again.`);
if (!KEYS_KEEP_THEIR_PATH) fail('Recording needs Linux.');
const { skip } = requires('s3', 'dnf');
if (skip) fail(`Recording ${skip}`);

// All that the test rigs need of tap's `t`.
const teardowns = [];
const t = { teardown: (step) => teardowns.unshift(step) };

try {
  const release = { cli: [process.execPath, main], storageDoc: read('docs/storage.md') };
  const shared = { setup: await makeSetup(), samples: { rpms: await makeRpms(t) } };
  const fixtures = [
    await record(t, release, shared),
    await record(t, release, { ...shared, s3: await startS3(t) }),
  ];
  const size = fixtures.reduce((sum, { archive }) => sum + archive.length, 0);
  if (size > MAX_SIZE) throw new Error(`The archives have ${size} bytes, and may have ${MAX_SIZE}.`);
  for (const fixture of fixtures) await writeFixture(version, fixture);
  console.log(`Wrote ${folder}`);
} finally {
  for (const step of teardowns) await step();
}
