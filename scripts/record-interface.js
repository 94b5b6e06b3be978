#!/usr/bin/env node
// Records what a release offers, for test/promises/offered.test.js. See docs/releasing.md.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

import { format, resolveConfig } from 'prettier';
import { parse, stringify } from 'yaml';

import { findProgram } from '#support/programs.js';
import { scratchDir } from '#support/scratch.js';

import { withTeardown } from '../bench/with-teardown.js';
import { openCheckout } from '../test/promises/offered/checkout.js';
import { gapsIn } from '../test/promises/offered/completeness.js';
import { observeConfigs } from '../test/promises/offered/config.js';
import { leavesOf } from '../test/promises/offered/documents.js';
import { FILES, observeBuild, observeHelm } from '../test/promises/offered/observe.js';

const PROMISES = fileURLToPath(new URL('../test/promises', import.meta.url));
const SAMPLES = join(PROMISES, 'offered/samples');

/** Of what the chart renders unasked: what other objects refer to, and what an upgrade may not change. */
const HELD_DEFAULTS =
  /^renders$|^has no |^\w+\.(kind|metadata\.name) |^workload\.spec\.selector\.|^Service\.spec\.ports|\.mountPath /;
/** What comes along with a value's effect, and is the chart's own business. */
const INCIDENTAL = /\.labels\.(helm\.sh\/chart|app\.kubernetes\.io\/(version|managed-by)) |\.rollingUpdate\./;
/** Defaults in a template's text that a later release may tune. */
const TUNABLE = /\.resources\.|Seconds = |Threshold = /;

async function writeFormatted(filepath, text) {
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(import.meta.url)), filepath }));
}

/** The samples are copied, since they go on growing and a release's must not. */
async function writeInputs(release, folder) {
  cpSync(join(SAMPLES, 'config'), join(folder, FILES.configs), { recursive: true });
  writeFileSync(join(folder, FILES.configs, 'shipped.yaml'), release.read('config/remotes.yaml'));
  const defaults = stringify({ defaults: parse(release.read('helm/larder/values.yaml')) });
  const samples = readFileSync(join(SAMPLES, 'chart-values.yaml'), 'utf8');
  await writeFormatted(join(folder, FILES.values), `${samples}\n# The release's values.yaml.\n${defaults}`);
}

/** Each costs the test a process, so a config with no key that the others lack is left out. */
async function writeChartConfigs(configs, folder) {
  const seen = new Set();
  const byLength = Object.entries(configs).sort(([, a], [, b]) => b.length - a.length);
  for (const [name, text] of byLength) {
    const keys = leavesOf(parse(text)).map(([path]) => path);
    if (keys.every((key) => seen.has(key))) continue;
    for (const key of keys) seen.add(key);
    await writeFormatted(join(folder, FILES.configs, `chart-${name}.yaml`), text);
  }
}

function keepTraits(list, isKept) {
  return Object.fromEntries(
    Object.entries(list).map(([subject, traits]) => [
      subject,
      traits.filter((trait) => isKept(trait, subject)),
    ]),
  );
}

/** A case promises what its values changed, which leaves the rest of the manifests free to improve. */
function promisedBy({ chart, templates }) {
  const isPromised = (trait, name) =>
    name === 'defaults'
      ? HELD_DEFAULTS.test(trait)
      : trait === 'renders' || !(chart.defaults.includes(trait) || INCIDENTAL.test(trait));
  return {
    chart: keepTraits(chart, (trait, name) => trait.startsWith('fails') || isPromised(trait, name)),
    templates: keepTraits(templates, (trait) => !TUNABLE.test(trait)),
  };
}

/** Gives the gaps that it found. With any, nothing is written. */
async function record(t, release, destination) {
  const folder = scratchDir(t);
  await writeInputs(release, folder);
  const helm = await observeHelm(t, release, folder);
  await writeChartConfigs(helm.configs, folder);
  const lists = {
    ...(await observeBuild(t, release)),
    configs: await observeConfigs(t, release, join(folder, FILES.configs)),
    ...promisedBy(helm),
  };
  const gaps = await gapsIn(t, release, folder, lists);
  if (gaps.length > 0) return gaps;

  await writeFormatted(join(folder, FILES.list), JSON.stringify(lists, null, 2));
  mkdirSync(destination, { recursive: true });
  for (const name of Object.values(FILES)) {
    rmSync(join(destination, name), { recursive: true, force: true });
    cpSync(join(folder, name), join(destination, name), { recursive: true });
  }
  for (const [kind, list] of Object.entries(lists)) console.log(`${kind}: ${Object.keys(list).length}`);
  return [];
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const [path, ...extra] = process.argv.slice(2);
if (!path || path.startsWith('-') || extra.length > 0)
  fail('Usage: node scripts/record-interface.js <built checkout of a release>');
if (!existsSync(join(path, 'dist'))) fail(`${path} is not a built checkout. Run \`npm ci\` there.`);
if (!findProgram('helm')) fail('Put Helm 3.13 or later on PATH.');

const release = openCheckout(path);
const destination = join(PROMISES, 'releases', release.manifest.version);
const gaps = await withTeardown((t) => record(t, release, destination));
if (gaps.length > 0)
  fail(`${gaps.join('\n')}\n\nNothing was recorded. Extend or mend the probes in test/promises/offered/.`);
console.log(`Recorded in ${relative('.', destination)}`);
