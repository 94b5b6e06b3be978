// What a release offered, every later build offers. docs/releasing.md explains the lists, and how to add one.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import t from 'tap';

import { requires } from '#support/requires.js';

import { withTeardown } from '../../bench/with-teardown.js';
import { openCheckout } from './offered/checkout.js';
import { observeConfigs } from './offered/config.js';
import { FILES, observeBuild, observeHelm } from './offered/observe.js';
import { missingFrom } from './offered/offers.js';

const RELEASES = fileURLToPath(new URL('releases', import.meta.url));
const NEED_HELM = ['chart', 'templates'];
const today = openCheckout(fileURLToPath(new URL('../..', import.meta.url)));

function assertKept(t, kind, offered, promised) {
  const count = Object.keys(promised[kind]).length;
  t.ok(count > 0, `${kind}: the release has a list`);
  t.strictSame(missingFrom(offered, promised[kind]), [], `${kind}: all ${count} are still offered`);
}

const versions = readdirSync(RELEASES).filter((name) => !name.startsWith('.'));
t.ok(versions.length > 0, 'there is a release to compare with');
// The servers stop here, so that a failure below is not buried under their logs.
const build = await withTeardown((scope) => observeBuild(scope, today));

for (const version of versions) {
  const folder = join(RELEASES, version);
  const promised = JSON.parse(readFileSync(join(folder, FILES.list), 'utf8'));

  await t.test(`what ${version} offered`, async (t) => {
    const offered = { ...build, configs: await observeConfigs(t, today, join(folder, FILES.configs)) };
    for (const kind of Object.keys(promised).filter((each) => !NEED_HELM.includes(each)))
      assertKept(t, kind, offered[kind], promised);

    await t.test('through its chart', requires('helm'), async (t) => {
      const rendered = await observeHelm(t, today, folder);
      for (const kind of NEED_HELM) assertKept(t, kind, rendered[kind], promised);
    });
  });
}
